# make run    boot Kyu in QEMU, on a disk that is kept between runs
# make test   every check; STEPS='lint race' picks some of those in scripts/test
# make soak   the random tests, for about an hour; STEPS picks some of those in scripts/soak
# make debug  as run, but wait for gdb
# make bench  compare with Linux; BENCHFLAGS=-h lists the options
# make dist   the release's archives

DISK ?= build/disk.img
RUNFLAGS ?=

# What each job needs from Debian, as COMMAND:PACKAGE.
QEMU_NEEDS = qemu-system-arm:qemu-system-arm ssh:openssh-client
GUEST_NEEDS = $(QEMU_NEEDS) mke2fs:e2fsprogs xz:xz-utils
TEST_NEEDS = $(GUEST_NEEDS) gcc:gcc /usr/include/stdlib.h:libc6-dev git:git \
	mkimage:u-boot-tools sfdisk:fdisk diod:diod fusermount3:fuse3 rsync:rsync chromium:chromium \
	sshfs:sshfs rclone:rclone restic:restic age:age oathtool:oathtool sshd:openssh-server qemu-arm:qemu-user

.PHONY: all run debug test soak bench dist clean FORCE

all: build/virt.elf build/image build/kyu build/age-plugin-kyu

# Go knows what is out of date, so it is always asked.
build/image build/kyu build/age-plugin-kyu: FORCE
	CGO_ENABLED=0 go build -trimpath -o $@ ./cmd/$(@F)

build/usbrig: FORCE
	CGO_ENABLED=0 go build -trimpath -o $@ ./board/hosted/usbrig

build/virt.elf: build/image FORCE
	build/image build -o $@ ./board/virt/kyu

build/floor.elf: build/image FORCE
	build/image build -o $@ ./qemu/internal/floor/kernel

run: build/virt.elf build/kyu
	@scripts/need $(QEMU_NEEDS)
	@build/image run -disk '$(DISK)' $(RUNFLAGS) build/virt.elf

debug: build/virt.elf
	@scripts/need $(QEMU_NEEDS) gdb-multiarch:gdb-multiarch
	@build/image run -disk '$(DISK)' -gdb 1234 $(RUNFLAGS) build/virt.elf

test:
	@scripts/need $(TEST_NEEDS)
	@scripts/test $(STEPS)

soak:
	@scripts/soak $(STEPS)

bench: build/virt.elf build/kyu build/floor.elf $(if $(TAMAGO),build/evk.elf)
	@scripts/need $(GUEST_NEEDS) sshfs:sshfs fusermount3:fuse3
	@CGO_ENABLED=0 go run -trimpath ./qemu/bench $(if $(TAMAGO),-evk build/evk.elf) $(BENCHFLAGS)

dist:
	scripts/dist dist

# The disk and its key stay: they may hold the only copy of something.
clean:
	rm -rf dist build/test build/bench[0-9]* build/image build/kyu build/age-plugin-kyu build/usbrig build/*.elf build/*.imx

-include board/imx6/rules.mk
