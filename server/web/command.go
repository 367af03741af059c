package web

// The command "web", and the file through which it gets a link.

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

const usage = `usage: web [-a HOST:PORT | on | off]
Prints a link that logs you in to the web page, once and within a minute.
-a is for a page that your browser reaches at another address. The owner's off closes the port.`

// maxLinkText is more than a read of /dev/weblink gives.
const maxLinkText = 512

// Command is the program "web". It has only the files /dev/weblink and /dev/webctl.
func Command(t *kernel.Task) error {
	var err error
	switch args := t.Args()[1:]; {
	case len(args) == 0:
		err = printLink(t, "")
	case len(args) == 2 && args[0] == "-a":
		err = printLink(t, args[1])
	case len(args) == 1 && (args[0] == "on" || args[0] == "off"):
		err = admin.Control(t, "/dev/webctl", args[0])
		if errors.Is(err, ns.ErrNotExist) {
			err = errors.New("only the owner can turn the page on and off")
		}
	case len(args) == 1 && (args[0] == "-h" || args[0] == "--help"):
		_, err = fmt.Fprintln(t.Stdout(), usage)
	default:
		fmt.Fprintln(t.Stderr(), usage)
		return kernel.ExitCode(2)
	}
	if err != nil {
		fmt.Fprintf(t.Stderr(), "web: %v\n", admin.Cause(err))
		return kernel.ExitCode(1)
	}
	return nil
}

// printLink puts the link alone on the standard output, so that a script can open it.
func printLink(t *kernel.Task, address string) error {
	if parsed, err := url.Parse("https://" + address); err != nil || parsed.Host != address {
		return fmt.Errorf("%.80q is not of the form HOST:PORT", address)
	}
	f, err := t.Open("/dev/weblink")
	if err != nil {
		return err
	}
	defer f.Close()
	buffer := make([]byte, maxLinkText)
	n, err := f.Read(buffer)
	if err != nil {
		return err
	}
	link, fingerprint, _ := strings.Cut(string(buffer[:n]), "\n")
	if address != "" {
		link = "https://" + address + link[strings.Index(link, linkPath):]
	}
	fmt.Fprintf(t.Stderr(), "Open this link within a minute. The browser will warn of a certificate that it does not know.\nIts SHA-256 should be %s", fingerprint)
	_, err = fmt.Fprintln(t.Stdout(), link)
	return err
}

// ReadLink serves /dev/weblink. Each read at offset 0 gives a new link for the caller and, on a second line,
// the certificate's fingerprint. The file must be Observed, and have the label of the caller's user,
// so that the kernel lets it be read only by a task that speaks for that user.
func (s *Server) ReadLink(ctx context.Context, who ns.Caller, p []byte, off int64) (int, error) {
	if off != 0 || who.User == kernel.Anonymous {
		return 0, nil
	}
	if len(p) < maxLinkText {
		return 0, ns.ErrInvalid.With("a link is read all at once, with room for %d bytes", maxLinkText)
	}
	if err := s.await(ctx); err != nil {
		return 0, err
	}
	address := s.openAddress()
	if address == "" {
		return 0, ns.ErrRefused.With("the page is off; the owner turns it on with: web on")
	}
	c, err := s.credentialOf(who)
	if err != nil {
		return 0, err
	}
	fingerprint, err := s.identity.fingerprint()
	if err != nil {
		return 0, err
	}
	return copy(p, fmt.Sprintf("https://%s%s%s\n%s\n", address, linkPath, s.sessions.offer(c), fingerprint)), nil
}

var errNotLogin = ns.ErrNotPermitted.With("only a login, or the console, can have a link")

// credentialOf finds what let the caller in. A user's own variables could say anything, so it looks at
// the nearest task above the caller that outranks all users: the one that serves the login.
func (s *Server) credentialOf(who ns.Caller) (credential, error) {
	c := credential{user: who.User, stamp: passphraseStatus(s.t).Stamps[who.User]}
	for pid := who.Actor; ; {
		proc, err := s.t.Proc(pid)
		if err != nil {
			return c, err
		}
		info, err := proc.Info()
		switch {
		case err != nil:
			return c, err
		case info.Pid == s.t.Pid(): // a session must not make itself a successor
			return c, errNotLogin
		case who.User == settings.Owner && info.Priv < ns.HostOwner: // the session would give the privilege back
			return c, errNotLogin
		case info.Priv < ns.Admin:
			pid = info.Parent
			continue
		}
		c.key = keyOfLogin(proc)
		if c.key == "" && who.User != settings.Owner {
			return c, errNotLogin
		}
		return c, nil
	}
}

// keyOfLogin returns the fingerprint that the SSH server has noted in a login's task, or "".
func keyOfLogin(login *kernel.Proc) string {
	variables, _ := login.Environ()
	for _, variable := range variables {
		if key, ok := strings.CutPrefix(variable, authkeys.KeyVariable+"="); ok {
			return key
		}
	}
	return ""
}
