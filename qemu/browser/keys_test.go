package browser

import (
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func (v *visit) useKeys() {
	if vm.Board() != emulator.Virt {
		v.t.Run("keys", func(t *testing.T) { t.Skip("the other boards have no entropy in QEMU, and so refuse to make a key") })
		return
	}
	v.click("nav a[href='/keys']")
	v.fill("#new", "work")
	v.doubleClick("button[value=new]")
	v.wantText("Made the key “work”")
	v.fill("#imported", "bank", "#key", "otpauth://totp/Big%20Bank:me@example.com?secret=JBSWY3DPEHPK3PXP&period=3600")
	v.click("button[value=import]")
	v.click(".heading button")
	v.wantText("Big Bank")
	v.await("/^\\d{6}$/.test(document.querySelector('.code').textContent)")
	v.look("codes")

	v.owner.Run(v.t, "keyring mark bank")
	asking, err := v.owner.NewSession()
	testkit.Must(v.t, err)
	defer asking.Close()
	testkit.Must(v.t, asking.Start("keyring code bank"))
	for v.open("/keys"); !value[bool](v.tab, "!!document.querySelector('.asking')"); {
		v.open("/keys")
	}
	v.tick(".keys li:last-child summary")
	v.look("keys")
	v.click("button[value=approve]")
	testkit.Must(v.t, asking.Wait())
	v.wantText("approved")
	v.click("nav a[href='/machine']")
}
