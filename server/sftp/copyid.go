package sftp

// "ssh-copy-id -s" adds a key by uploading one file, and nothing else. A session that does just that has its keys added in Kyu's way.
// One that writes other files too may be copying someone's home, so there the file is only stored.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/server/admin"
)

const authorizedKeys = homeDir + "/.ssh/authorized_keys"

// A keyUpload is what a session has written, as far as that matters here.
type keyUpload struct {
	wroteKeys, wroteOthers bool
	isNew                  bool
	before                 []authkeys.Line
}

// noteUpload is called before the file at p is opened for writing.
func (s *session) noteUpload(p *place) {
	switch u := &s.keyUpload; {
	case u.wroteOthers || p.dir.Path()+"/"+p.name != authorizedKeys:
		u.wroteOthers = true
	case !u.wroteKeys:
		u.wroteKeys, u.isNew = true, p.file == nil
		u.before, _ = s.uploadedKeys()
	}
}

func (s *session) uploadedKeys() ([]authkeys.Line, error) {
	f, err := s.t.Open(authorizedKeys)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return authkeys.Read(f)
}

// addUploadedKeys leaves no new file behind, since a key that was taken out of it would go on working.
func (s *session) addUploadedKeys() error {
	u := &s.keyUpload
	if !u.wroteKeys || u.wroteOthers {
		return nil
	}
	keys, err := s.uploadedKeys()
	keys = slices.DeleteFunc(keys, func(l authkeys.Line) bool {
		return l.Key == nil && l.Err == nil || slices.ContainsFunc(u.before, func(old authkeys.Line) bool { return old.Text == l.Text })
	})
	for _, l := range keys {
		err = errors.Join(err, l.Err)
	}
	if err == nil && len(keys) > 0 {
		err = admin.AddKeys(s.ctx, s.t, s.t.User(), keys)
	}
	if err != nil {
		return fmt.Errorf("kyu: no key was added: %w", err)
	}
	if len(keys) == 0 {
		return nil
	}
	s.advise(fmt.Sprintf(`the new keys now log in as %s; "user" lists and removes them`, s.t.User()))
	if u.isNew {
		return s.t.Remove(authorizedKeys)
	}
	return nil
}
