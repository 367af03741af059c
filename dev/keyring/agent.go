package keyring

// The protocol of ssh-agent, as in OpenSSH's PROTOCOL.agent. An agent's socket may be forwarded to other hosts,
// so it lists keys and signs, and neither adds nor removes any.

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/ns"
)

// The types of message.
const (
	agentFailure       = 5
	agentSuccess       = 6
	agentList          = 11
	agentListReply     = 12
	agentSign          = 13
	agentSignReply     = 14
	agentExtension     = 27
	userAuthentication = 50 // of SSH itself, in what a login signs
)

// The flags of a request to sign.
const (
	wantsSHA256 = 2
	wantsSHA512 = 4
)

// The limits of OpenSSH's own agent.
const (
	maxMessage = 256 << 10
	maxHops    = 16
)

// messageLength is the framing of the file agent.
func messageLength(input []byte) (int, error) {
	if len(input) < 4 {
		return 0, nil
	}
	size := binary.BigEndian.Uint32(input)
	if size == 0 || size > maxMessage {
		return 0, ns.ErrProtocol.With("a message to an agent has from 1 to %d bytes", maxMessage)
	} else if len(input) < 4+int(size) {
		return 0, nil
	}
	return 4 + int(size), nil
}

// An agent is one opening of that file.
type agent struct {
	only string // the one key that it offers, or ""
	hops []hop
}

// A hop is an SSH session whose server has proved who it is.
type hop struct {
	host, session string // the fingerprint of its key, and its identifier
	forwards      bool   // the agent is lent to that host
}

// answer gives no reason for a failure, since the protocol has no room for one.
func (a *agent) answer(c caller, message []byte) ([]byte, error) {
	var reply []byte
	var err error = ns.ErrUnsupported
	switch message = message[4:]; message[0] {
	case agentList:
		reply, err = a.list(c)
	case agentSign:
		reply, err = a.sign(c, message[1:])
	case agentExtension:
		reply, err = []byte{agentSuccess}, a.bind(c, message[1:])
	}
	if err != nil {
		reply = []byte{agentFailure}
	}
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(reply))), reply...), nil
}

// list gives no keys while the store is locked, as OpenSSH's agent does while it is.
func (a *agent) list(c caller) ([]byte, error) {
	keys, err := c.keys(a.only)
	if err != nil && !errors.Is(err, ns.ErrLocked) {
		return nil, err
	}
	keys = slices.DeleteFunc(keys, func(k *key) bool { return k.signer == nil })
	reply := binary.BigEndian.AppendUint32([]byte{agentListReply}, uint32(len(keys)))
	for _, k := range keys {
		reply = append(reply, ssh.Marshal(struct{ Key, Comment string }{k.wire, k.name})...)
	}
	return reply, nil
}

func (a *agent) sign(c caller, body []byte) ([]byte, error) {
	var request struct {
		Key   string
		Data  []byte
		Flags uint32
	}
	keys, err := c.keys(a.only)
	if err = errors.Join(err, ssh.Unmarshal(body, &request)); err != nil {
		return nil, err
	}
	i := slices.IndexFunc(keys, func(k *key) bool { return k.signer != nil && k.wire == request.Key })
	if i < 0 {
		return nil, ns.ErrNotExist
	}
	k := keys[i]
	algorithm := k.signer.PublicKey().Type()
	if algorithm == ssh.KeyAlgoRSA && request.Flags&wantsSHA256 != 0 {
		algorithm = ssh.KeyAlgoRSASHA256
	} else if algorithm == ssh.KeyAlgoRSA && request.Flags&wantsSHA512 != 0 {
		algorithm = ssh.KeyAlgoRSASHA512
	}
	if err := c.use(k, "sign", a.purpose(request.Data)); err != nil {
		return nil, err
	}
	var signature *ssh.Signature
	err = c.d.compute(c.ctx, k.ring, func() (err error) {
		signature, err = k.signer.SignWithAlgorithm(rand.Reader, request.Data, algorithm)
		return err
	})
	if err != nil {
		return nil, err
	}
	return append([]byte{agentSignReply}, ssh.Marshal(struct{ Signature []byte }{ssh.Marshal(signature)})...), nil
}

// bind notes the host that ssh has reached, once that host's signature has been checked.
func (a *agent) bind(c caller, body []byte) error {
	var request struct {
		Extension                string
		Host, Session, Signature []byte
		Forwards                 bool
	}
	const longestSession = 64 // the hash of a key exchange
	if ssh.Unmarshal(body, &request) != nil || request.Extension != "session-bind@openssh.com" ||
		len(request.Session) > longestSession || len(a.hops) == maxHops {
		return ns.ErrUnsupported
	}
	var signature ssh.Signature
	host, badHost := ssh.ParsePublicKey(request.Host)
	r, err := c.ringOf(c.User())
	if err = errors.Join(err, badHost, ssh.Unmarshal(request.Signature, &signature)); err != nil {
		return err
	}
	if err := c.d.compute(c.ctx, r, func() error { return host.Verify(request.Session, &signature) }); err != nil {
		return err
	}
	if certificate, ok := host.(*ssh.Certificate); ok {
		host = certificate.Key
	}
	a.hops = append(a.hops, hop{ssh.FingerprintSHA256(host), string(request.Session), request.Forwards})
	return nil
}

// purpose says for the log what a signature of data is good for. It names a host only if data is for that host's session.
func (a *agent) purpose(data []byte) (detail string) {
	var login struct {
		Session string
		Type    byte
		User    string
		Rest    []byte `ssh:"rest"`
	}
	var file struct {
		Namespace string
		Rest      []byte `ssh:"rest"`
	}
	if rest, isFile := bytes.CutPrefix(data, []byte("SSHSIG")); isFile && ssh.Unmarshal(rest, &file) == nil {
		detail = fmt.Sprintf(" for %.40q", file.Namespace)
	} else if ssh.Unmarshal(data, &login) == nil && login.Type == userAuthentication {
		host := "unknown"
		if i := slices.IndexFunc(a.hops, func(h hop) bool { return h.session == login.Session }); i >= 0 {
			host = a.hops[i].host
		}
		detail = fmt.Sprintf(" as %.40q host %s", login.User, host)
	}
	for _, h := range a.hops {
		if h.forwards {
			detail += " via " + h.host
		}
	}
	return detail
}
