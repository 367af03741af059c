package linux

import (
	"fmt"
	"os"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// Vault returns the peer for secret files, whose initrd it writes to a file. Once it has booted, call OpenVault.
func Vault(initrd string) (emulator.Config, error) {
	return machine("vault", initrd, []layer{base, tools, vault}, nil) // a library is in the first layer that needs it
}

// vaultScript uses Adiantum, which is Linux's cipher for processors without AES instructions.
// Left to itself, ext4 would go on formatting in the background while it is measured.
const vaultScript = `
key=$(head -c 64 /bin/busybox | sha256sum | cut -c-64)
dmsetup create vault --noudevsync \
	--table "0 $(cat /sys/block/vda/size) crypt xchacha12,aes-adiantum-plain64 $key 0 /dev/vda 0 1 sector_size:4096"
if %t; then
	/bin/mke2fs -q -t ext4 -b 4096 -O has_journal,extent -E lazy_itable_init=0,lazy_journal_init=0 /dev/dm-0
fi
mount -t ext4 /dev/dm-0 /home

printf 'owner:x:0:0::/home:/bin/sh\nsshd:x:100:100::/:/bin/false\n' >>/etc/passwd
mkdir -p /run/sshd
umask 077
echo '%s' >/etc/host_key
echo '%s' >/etc/keys
printf '%%s\n' 'HostKey /etc/host_key' 'AuthorizedKeysFile /etc/keys' 'StrictModes no' 'Subsystem sftp internal-sftp' >/etc/sshd_config
/bin/sshd -f /etc/sshd_config
until netstat -ltn | grep -q ':22 '; do sleep 0.1; done
sync`

// OpenVault mounts the guest's disk on /home, as ext4 on dm-crypt, and starts OpenSSH.
// The key logs in as owner, and is the host's key too.
func (g *Guest) OpenVault(key *vm.Key, format bool) error {
	private, err := os.ReadFile(key.File)
	if err != nil {
		return err
	}
	public, err := os.ReadFile(key.File + ".pub")
	if err != nil {
		return err
	}
	output, status, err := g.Script(fmt.Sprintf(vaultScript, format, private, public))
	if err == nil && status != 0 {
		err = fmt.Errorf("opening the vault: exit status %d\n%s", status, output)
	}
	return err
}
