#!/bin/sh
# Installs or uninstalls bqp. The Makefile runs it, and sets BUILD, VERSION, PREFIX, DESTDIR and GALAHAD_NAMES.
set -eu
umask 022

case $PREFIX in "~/"*) PREFIX=$HOME/${PREFIX#"~/"} ;; esac
root=${DESTDIR:-}$PREFIX
soname=libbqp.so.${VERSION%%.*}
galahad_libraries="libgalahad_double libgalahad_single libgalahad_double_64 libgalahad_single_64"

exists() { [ -e "$1" ] || [ -L "$1" ]; }
is_our_link() { case $(readlink "$1") in libbqp.*) true ;; *) false ;; esac; }
is_our_header() { [ -f "$1" ] && head -n 1 "$1" | grep -q 'C interface of bqp'; }

refuse() {
  echo "$1 belongs to GALAHAD, so nothing was installed. Choose another PREFIX." >&2
  exit 1
}

protect_galahad() {
  for header in include/*.h; do
    if exists "$root/$header" && ! is_our_header "$root/$header"; then refuse "$root/$header"; fi
  done
  [ "${GALAHAD_NAMES:-}" = 1 ] || return 0
  for name in $galahad_libraries; do
    for file in "$root/lib/$name".*; do
      if exists "$file" && ! is_our_link "$file"; then refuse "$file"; fi
    done
  done
}

fill_in() {
  sed "s/@VERSION@/$VERSION/g; s/@SONAME@/$soname/g" "packaging/$1.in" >"$root/$2/$1"
}

install_all() {
  protect_galahad
  mkdir -p "$root/bin" "$root/include" "$root/lib/pkgconfig" "$root/lib/cmake/bqp" "$root/share/doc/bqp"
  install -m 755 "$BUILD/bqp" "$root/bin"
  install -m 644 include/*.h "$root/include"
  install -m 644 "$BUILD/libbqp.a" "$root/lib"
  install -m 755 "$BUILD/libbqp.so" "$root/lib/libbqp.so.$VERSION"
  ln -sf "libbqp.so.$VERSION" "$root/lib/$soname"
  ln -sf "$soname" "$root/lib/libbqp.so"
  fill_in bqp.pc lib/pkgconfig
  fill_in bqp-config.cmake lib/cmake/bqp
  fill_in bqp-config-version.cmake lib/cmake/bqp
  cp -R LICENSE README.md docs examples "$root/share/doc/bqp"
  if [ "${GALAHAD_NAMES:-}" = 1 ]; then
    for name in $galahad_libraries; do
      ln -sf "$soname" "$root/lib/$name.so"
      ln -sf libbqp.a "$root/lib/$name.a"
    done
  fi
  echo "Installed bqp $VERSION in $root"
}

uninstall_all() {
  for header in include/*.h; do
    if is_our_header "$root/$header"; then rm "$root/$header"; fi
  done
  for name in $galahad_libraries; do
    for file in "$root/lib/$name.so" "$root/lib/$name.a"; do
      if is_our_link "$file"; then rm "$file"; fi
    done
  done
  rm -f "$root/bin/bqp" "$root/lib/libbqp.a" "$root/lib/libbqp.so" "$root/lib/$soname" "$root/lib/$soname".* \
    "$root/lib/pkgconfig/bqp.pc"
  rm -rf "$root/lib/cmake/bqp" "$root/share/doc/bqp"
}

"${1}_all"
