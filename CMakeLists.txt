# For FetchContent and add_subdirectory. Cargo builds the shared library, which is the target bqp::bqp.
cmake_minimum_required(VERSION 3.19)
project(bqp NONE)

find_program(BQP_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin" REQUIRED DOC "Rust's build tool")
set(BQP_RUST_TARGET "$ENV{CARGO_BUILD_TARGET}" CACHE STRING "Rust's name for the system to build for, if it is not this one")
set(BQP_CARGO_DIR "${CMAKE_CURRENT_BINARY_DIR}/cargo" CACHE PATH "Where Cargo builds")

file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+" major "${version}")
get_filename_component(folder "${BQP_CARGO_DIR}/${BQP_RUST_TARGET}/release" ABSOLUTE)
set(options --release --locked --lib --no-default-features --crate-type cdylib --target-dir "${BQP_CARGO_DIR}")
if(BQP_RUST_TARGET)
  list(APPEND options --target "${BQP_RUST_TARGET}")
endif()

add_library(bqp::bqp SHARED IMPORTED GLOBAL)
set_property(TARGET bqp::bqp PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_SOURCE_DIR}/include")
if(WIN32)
  set(library "${folder}/bqp.dll")
  if(MINGW)
    set(linked "${folder}/libbqp.dll.a")
  else()
    set(linked "${folder}/bqp.dll.lib")
  endif()
  set_target_properties(bqp::bqp PROPERTIES IMPORTED_LOCATION "${library}" IMPORTED_IMPLIB "${linked}")
  set(finish "")
else()
  if(APPLE)
    set(name libbqp.dylib)
    set(soname libbqp.${major}.dylib)
    set_property(TARGET bqp::bqp PROPERTY IMPORTED_SONAME "@rpath/${soname}")
  else()
    set(name libbqp.so)
    set(soname libbqp.so.${major})
    set_property(TARGET bqp::bqp PROPERTY IMPORTED_SONAME "${soname}")
  endif()
  set(library "${folder}/${name}")
  set(linked "${folder}/${soname}")
  set_property(TARGET bqp::bqp PROPERTY IMPORTED_LOCATION "${linked}")
  set(finish COMMAND "${CMAKE_COMMAND}" -E create_symlink ${name} "${linked}")
endif()

# Cargo knows what is out of date, so it runs at every build.
add_custom_target(bqp_cargo ALL
  COMMAND "${BQP_CARGO}" rustc ${options}
  ${finish}
  BYPRODUCTS "${library}" "${linked}"
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  USES_TERMINAL VERBATIM)
add_dependencies(bqp::bqp bqp_cargo)
