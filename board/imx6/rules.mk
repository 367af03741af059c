# The TamaGo builds, included by the Makefile at the top. TAMAGO names TamaGo's go command.
#
# make build/armory.imx     the USB armory's boot image; build/armory-1g.imx for the model with 1 GB
# make build/evk.elf        the same kernel for the board that QEMU emulates
# make build/armory-rig.elf the armory's kernel on a test rig, for QEMU
# make run-evk              boot that, on a disk that is kept between runs
# make test-tamago          run the QEMU tests on both
# make test-tamago-usb      run only those that plug the armory's kernel into Linux

TAMAGO_MODULE = github.com/usbarmory/tamago
TAMAGO_INSTALL = https://$(TAMAGO_MODULE)\#compiling

ifeq ($(TAMAGO),)
ifneq ($(filter build/evk% build/armory% run-evk test-tamago test-tamago-usb,$(MAKECMDGOALS)),)
$(error set TAMAGO to the go command of TamaGo 1.26.0; to install it, see $(TAMAGO_INSTALL))
endif
else
# A workspace is for board/imx6 alone: the host's tools are built without it.
TAMAGO_GOWORK := $(GOWORK)
override GOWORK := off
export GOWORK
endif

# The image tool knows each board's tags and linker flags. It runs in the boards' module, so a path to TamaGo must be whole.
tamago = $(if $(findstring /,$(TAMAGO)),$(if $(filter /%,$(firstword $(TAMAGO))),,$(CURDIR)/))$(TAMAGO)
in_imx6 = cd board/imx6 && TAMAGO='$(tamago)' GOWORK='$(TAMAGO_GOWORK)'

.PHONY: run-evk test-tamago test-tamago-usb

# The tests of updates write other versions over this one.
TRIAL_VERSION = -version 0.1.0+roomforafault

build/evk.elf build/evk.imx: RECIPE = -board evk ./evk/kyu
build/evk-trial.elf: RECIPE = -board evk $(TRIAL_VERSION) ./internal/evktrial
build/armory.elf build/armory.imx: RECIPE = -board armory ./armory/kyu
build/armory-1g.elf build/armory-1g.imx: RECIPE = -board armory-1g ./armory/kyu
build/armory-rig.elf: RECIPE = -board armory $(TRIAL_VERSION) ./internal/rig
build/evk.elf build/evk.imx build/evk-trial.elf build/armory.elf build/armory.imx \
build/armory-1g.elf build/armory-1g.imx build/armory-rig.elf: build/image FORCE
	$(in_imx6) ../../build/image build -o ../../$@ $(RECIPE)

# Each boot image comes with its ELF file, which has the symbols.
build/armory.imx build/armory-1g.imx build/evk.imx: %.imx: %.elf

run-evk: build/evk.elf build/image build/kyu
	@scripts/need $(QEMU_NEEDS) ssh:openssh-client
	@build/image run -board evk -disk build/evk.img $(RUNFLAGS) build/evk.elf

test-tamago: build/evk.imx build/evk-trial.elf build/armory.imx build/armory-1g.imx build/armory-rig.elf
	@scripts/need $(TEST_NEEDS)
	$(in_imx6) GOOS=tamago GOARCH=arm GOARM=7 GOOSPKG=$(TAMAGO_MODULE) CGO_ENABLED=0 GOROOT= \
		'$(tamago)' vet -trimpath -tags linkramsize ./...
	@KYU_BOARD=evk KYU_KERNEL='$(CURDIR)/build/evk.elf' KYU_TRIAL_KERNEL='$(CURDIR)/build/evk-trial.elf' scripts/test qemu
	@KYU_BOARD=armory KYU_KERNEL='$(CURDIR)/build/armory-rig.elf' scripts/test qemu

test-tamago-usb: build/armory.imx build/armory-1g.imx build/armory-rig.elf
	@scripts/need $(GUEST_NEEDS)
	KYU_BOARD=armory KYU_KERNEL='$(CURDIR)/build/armory-rig.elf' CGO_ENABLED=0 \
		go test -trimpath -vet=off -count=1 -timeout 30m -v -run 'TestArmory(Update)?OverUSB|TestArmoryImagesHaveNoRigCode' ./qemu
