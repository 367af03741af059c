package web

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"mime"
	"net/http"
	"path"
	"strings"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// chunkSize is how much of a file is read or written at a time.
const chunkSize = 64 << 10

// pictureTypes are the only types that a stored file is ever said to have. A browser runs no script in a picture
// that a page shows, not even in an SVG; and one that is asked for by itself is saved, not shown.
var pictureTypes = map[string]string{
	".avif": "image/avif", ".bmp": "image/bmp", ".gif": "image/gif", ".jpeg": "image/jpeg", ".jpg": "image/jpeg",
	".png": "image/png", ".svg": "image/svg+xml", ".webp": "image/webp",
}

func pictureType(name string) string { return pictureTypes[strings.ToLower(path.Ext(name))] }

// A fileReader is a file whose reads end with the request.
type fileReader struct {
	ctx  context.Context
	file *kernel.File
}

func (f fileReader) ReadAt(p []byte, off int64) (total int, _ error) {
	if err := f.ctx.Err(); err != nil { // the store itself never blocks, and so does not look
		return 0, err
	}
	for total < len(p) {
		n, err := f.file.Pread(f.ctx, p[total:], off+int64(total))
		total += n
		if err != nil {
			return total, taskfs.PathError(f.file.Name(), err)
		}
		if n == 0 {
			return total, io.EOF
		}
	}
	return total, nil
}

// openRegular opens a file to send it. Only as much as its size says is ever sent, so a stream such as /dev/zero is empty.
func (r *request) openRegular(name string) (*kernel.File, ns.Stat, error) {
	st, err := r.t.Stat(name)
	switch {
	case err != nil:
		return nil, st, err
	case st.Mode.IsDir():
		return nil, st, taskfs.PathError(name, ns.ErrIsDir)
	case st.Mode.Type() == fs.ModeSymlink:
		return nil, st, taskfs.PathError(name, ns.ErrInvalid.With("is a symbolic link, which is not followed"))
	}
	f, err := r.t.Open(name)
	if err != nil {
		return nil, st, err
	}
	st, err = f.Stat() // of the file that was opened, should another have taken the name meanwhile
	if err != nil {
		f.Close()
		return nil, st, err
	}
	return f, st, nil
}

// sendAsFile sets the headers that make a browser save what follows, and never run it.
func (r *request) sendAsFile(name, contentType string) {
	header := r.w.Header()
	header.Set("Content-Security-Policy", storedFilePolicy)
	header.Set("Content-Type", contentType)
	header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": shown(name)}))
}

// download sends a file's bytes, or the ranges of them that were asked for.
// If a block turns out to be damaged, the answer ends short of its length, which every client notices.
func download(r *request) error {
	f, st, err := r.openRegular(r.name)
	if err != nil {
		return err
	}
	defer f.Close()
	contentType := pictureType(r.name)
	if contentType == "" {
		contentType = "application/octet-stream"
	}
	r.sendAsFile(path.Base(r.name), contentType)
	if st.Qid.Version != 0 { // so that a download is not resumed with the rest of another version
		r.w.Header().Set("ETag", fmt.Sprintf(`"%x-%x-%x"`, st.Qid.Path, st.Qid.Version, st.Ctime.UnixNano()))
	}
	http.ServeContent(r.w, r.Request, "", st.Mtime, io.NewSectionReader(fileReader{r.ctx, f}, 0, st.Size))
	return nil
}
