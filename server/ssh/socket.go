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

// socket returns what serves such a channel, which is forwarded to the agent of all the user's keys, or of one.
// It writes what arrives to that file, and sends back all that can then be read.
func (c *connection) socket(request ssh.NewChannel) (Subsystem, error) {
	if _, err := c.task.Stat(settings.KeyringDevice); err != nil {
		return nil, errors.New("this machine has no keyring")
	}
	var to struct {
		Name string
		Rest []byte `ssh:"rest"`
	}
	err := ssh.Unmarshal(request.ExtraData(), &to)
	name := path.Clean(to.Name)
	ofOneKey, _ := path.Match(settings.KeyringDir+"/*/agent", name)
	if err != nil || to.Name != settings.KeyringDir+"/agent" && !ofOneKey {
		return nil, errors.New("only " + settings.KeyringDir + "/agent can be forwarded to")
	}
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
	}, nil
}
