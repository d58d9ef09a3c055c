CARGO ?= cargo
CARGO_TARGET_DIR ?= target
PREFIX ?= /usr/local
CFLAGS ?= -O2

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
BUILD := $(CARGO_TARGET_DIR)/release
PRODUCTS := $(BUILD)/libbqp.so $(BUILD)/libbqp.a $(BUILD)/bqp
SOURCES := Cargo.toml Cargo.lock build.rs $(shell find src -name '*.rs')
EXAMPLES := $(addprefix $(BUILD)/c-examples/,first obstacle control)
DIST = bqp-$(VERSION)-$(shell $(CARGO) -vV | sed -n 's/^host: //p')

export BUILD CARGO DESTDIR GALAHAD_NAMES PREFIX VERSION

.PHONY: all examples run test headers bench install uninstall dist test-install clean

all: $(PRODUCTS)

# Real targets, so that `sudo make install` after `make` needs no cargo.
$(PRODUCTS): $(SOURCES)
	$(CARGO) build --release --locked --target-dir $(CARGO_TARGET_DIR)
	@touch $(PRODUCTS)

$(BUILD)/c-examples/%: examples/%.c $(BUILD)/libbqp.so $(wildcard include/*.h)
	@mkdir -p $(@D)
	$(CC) -std=c99 -Wall -Wextra $(CFLAGS) -Iinclude $< -L$(BUILD) -Wl,-rpath,'$$ORIGIN/..' -lbqp -lm -o $@

examples: $(EXAMPLES)

run: all examples
	$(BUILD)/c-examples/obstacle

test:
	$(CARGO) test --locked --target-dir $(CARGO_TARGET_DIR)

headers:
	BQP_WRITE_HEADERS=1 $(CARGO) test --locked --target-dir $(CARGO_TARGET_DIR) --test headers

bench: all
	bench/python bench/compare.py $(BUILD)/libbqp.so $(BENCH)

install: all
	packaging/install.sh install

uninstall:
	packaging/install.sh uninstall

dist: all
	rm -rf $(CARGO_TARGET_DIR)/dist/$(DIST)
	DESTDIR= PREFIX=$(CARGO_TARGET_DIR)/dist/$(DIST) GALAHAD_NAMES=1 packaging/install.sh install
	tar -C $(CARGO_TARGET_DIR)/dist --owner=0 --group=0 -czf $(CARGO_TARGET_DIR)/dist/$(DIST).tar.gz $(DIST)
	rm -rf $(CARGO_TARGET_DIR)/dist/$(DIST)

test-install: dist
	packaging/test/run.sh $(CARGO_TARGET_DIR)/dist/$(DIST).tar.gz

clean:
	$(CARGO) clean --target-dir $(CARGO_TARGET_DIR)
