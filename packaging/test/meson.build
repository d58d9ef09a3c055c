project('first', 'c')
bqp = dependency('bqp')
executable('first', 'first.c', dependencies: bqp)

# As a project written for GALAHAD finds it.
prefix = bqp.get_variable('prefix')
galahad = meson.get_compiler('c').find_library('galahad_double', dirs: prefix / 'lib')
executable('as_galahad', 'first.c', dependencies: galahad, include_directories: prefix / 'include')
