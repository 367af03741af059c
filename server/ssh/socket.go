package ssh

// Forwarding to a socket, as by "ssh -L SOCKET:/dev/keyring/agent". The only sockets are the keyring's agents.

import (
	"errors"
	"io"
	"path"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// socketChannel is the type of such a channel, from section 2.4 of OpenSSH's PROTOCOL.
const socketChannel = "direct-streamlocal@openssh.com"

// socketPiece holds most requests and replies whole.
const socketPiece = 4 << 10

// socketOf returns the file that a channel is forwarded to: the agent of all the user's keys, or of one.
func socketOf(request ssh.NewChannel) (string, error) {
	var to struct {
		Name string
		Rest []byte `ssh:"rest"`
	}
	err := ssh.Unmarshal(request.ExtraData(), &to)
	ofOneKey, _ := path.Match(settings.KeyringDir+"/*/agent", path.Clean(to.Name))
	if err != nil || to.Name != settings.KeyringDir+"/agent" && !ofOneKey {
		return "", errors.New("only " + settings.KeyringDir + "/agent can be forwarded to")
	}
	return path.Clean(to.Name), nil
}

func (c *connection) checkSocket(request ssh.NewChannel) error {
	if _, err := c.task.Stat(settings.KeyringDevice); err != nil {
		return errors.New("this machine has no keyring")
	}
	_, err := socketOf(request)
	return err
}

// socket returns what serves such a channel. It writes what arrives to the file, and sends back all that can then be read.
func socket(request ssh.NewChannel) Subsystem {
	name, _ := socketOf(request) // checkSocket has passed it
	return func(t *kernel.Task, conn io.ReadWriteCloser) error {
		f, err := t.OpenFile(name, ns.ORdwr, 0)
		if err != nil {
			return err
		}
		defer f.Close()
		piece := make([]byte, socketPiece)
		for {
			n, err := conn.Read(piece)
			if err != nil {
				return nil
			}
			if _, err := f.Write(piece[:n]); err != nil {
				return err
			}
			if _, err := io.CopyBuffer(conn, struct{ io.Reader }{f}, piece); err != nil {
				return err
			}
		}
	}
}
