//go:build linux && !386 && !arm

package main

import (
	"testing"
)

// Programs on a mount know nothing of labels, so all of this is the kernel's doing.
func TestOrdinaryProgramsOnAMountKeepSecrets(t *testing.T) {
	machine := start(t)
	owner := machine.user(t, "owner")
	machine.authorize(t, "bob")
	owner.run("mkdir", "/store/open", "/store/plain", "/store/renamed", "/store/tree")
	owner.run("mkdir", "-l", "owner", "/store/vault", "/store/tree/part")
	owner.run("mkdir", "-l", "owner|bob", "/shared/team")
	m := owner.mount()
	m.want("", `for f in home/s home/deed tmp/s store/vault/s store/tree/part/s store/s; do echo secret >$f; done
		cp -a store/vault store/vault.bak
		sed -i s/e/E/ store/s
		cp home/s store/open; cp home/s store/renamed/copy
		cp store/s store/s.filepart; rm store/s; mv store/s.filepart store/s
		mv home/deed shared/team
		echo plain >store/plain/p; mv store/plain/p home`)
	m.want("refused\nrefused\nrefused\n", `
		for move in 'home/s store/plain/x' 'tmp/s store/plain/x' 'store/tree shared/team/tree'; do
			mv -T $move 2>/dev/null || echo refused
		done`)
	for name, want := range map[string]string{
		"/store/vault.bak/s": "owner", "/store/s": "owner", "/store/open/s": "owner", "/store/renamed/copy": "owner",
		"/shared/team/deed": "bob|owner", "/home/p": "owner", "/home/s": "owner", "/tmp/s": "owner",
	} {
		owner.want("read="+want+" write="+want+"\n", "label", name)
	}

	stranger := visitor(t, machine.ninep).mount()
	stranger.want("", "ln -s ../adm/users/owner store/bob.pub; mkdir store/d; echo theirs >store/d/f; ln -s d/f store/link")
	m.want("refused\ntheirs\n", "(echo key >store/bob.pub) 2>/dev/null || echo refused; cat store/link")
	stranger.want("", "! grep -rsi secret store tmp")

	machine.user(t, "bob").mount().want("refused\n", "mv shared/team home 2>/dev/null || echo refused; mkdir -p shared/his/d; echo x >shared/his/d/f")
	m.want("his\nteam\nteam\n", "! rmdir shared/his 2>/dev/null; ls shared; rm -rf shared/his; ls shared")
}
