#!/bin/bash
# Builds the kernel for a Cortex-M4, and runs the example under QEMU. Needs arm-none-eabi-gcc, qemu-system-arm, and
# Rust's target thumbv7em-none-eabihf. Any arguments go to cargo.
set -euo pipefail
cd "$(dirname "$0")/../.."

target=thumbv7em-none-eabihf
built=${CARGO_TARGET_DIR:-target}/$target/release
"${CARGO:-cargo}" rustc --quiet --locked --release --package bqp-kernel --features c --crate-type staticlib --target $target \
  --config 'profile.release.opt-level="s"' "$@"
arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16 -Os -Wall -Wextra -Werror -ffreestanding -nostdlib \
  -Ikernel/include kernel/example/{control,board}.c -Tkernel/example/board.ld -Wl,--gc-sections,-z,noexecstack \
  "$built/libbqp_kernel.a" -o "$built/control"
arm-none-eabi-size "$built/control"
timeout 60 qemu-system-arm -machine mps2-an386 -display none -monitor none -serial none -semihosting -kernel "$built/control"
