package web

import (
	"cmp"
	"fmt"
	"io"
	"mime"
	"net/http"
	"path"
	"regexp"
	"strings"
	"sync"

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

// sendAsFile sets the headers that make a browser save what follows, and never run it.
func (r *request) sendAsFile(name, contentType string) {
	header := r.w.Header()
	header.Set("Content-Security-Policy", storedFilePolicy)
	header.Set("Content-Type", contentType)
	header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": shown(name)}))
}

// entityTag returns a file's ETag, or "" if its device does not count its versions.
func entityTag(st ns.Stat) string {
	if st.Qid.Version == 0 {
		return ""
	}
	return fmt.Sprintf(`"%x-%x-%x"`, st.Qid.Path, st.Qid.Version, st.Ctime.UnixNano())
}

// download sends a file's bytes, or the ranges of them that were asked for. Only as much as its size says is sent,
// so a stream such as /dev/zero is empty. If a block turns out to be damaged, the answer ends short of its length,
// which every client notices.
func download(r *request) error {
	file, err := r.t.Lookup(r.ctx, r.name)
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	defer file.Close()
	if file.Qid().IsDir() {
		return taskfs.PathError(r.name, ns.ErrIsDir)
	} else if strings.HasSuffix(r.URL.Path, "/") {
		return taskfs.PathError(r.name, ns.ErrNotDir)
	}
	f, err := file.Open(r.ctx, ns.ORead)
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	defer f.Close()
	st, err := f.Stat()
	if err != nil {
		return err
	}
	r.sendAsFile(path.Base(r.name), cmp.Or(pictureType(r.name), "application/octet-stream"))
	if tag := entityTag(st); tag != "" { // so that a download is not resumed with the rest of another version
		r.w.Header().Set("ETag", tag)
	}
	if now := r.t.Now(); st.Mtime.After(now) { // Last-Modified may not be later than Date
		st.Mtime = now
	}
	r.mendRange(st.Size)
	http.ServeContent(bulkWriter{r.w, r}, r.Request, "", st.Mtime, io.NewSectionReader(f, 0, st.Size))
	return nil
}

var hugeNumber = regexp.MustCompile(`[1-9]\d{18,}`)

// mendRange rewrites the Range headers that ServeContent would not answer as RFC 9110 asks. A HEAD has no ranges,
// an unknown unit is ignored, the unit has no case, a number has any length, and the last 0 bytes cannot be had.
func (r *request) mendRange(size int64) {
	unit, list, _ := strings.Cut(r.Header.Get("Range"), "=")
	if r.Method != http.MethodGet || !strings.EqualFold(unit, "bytes") {
		r.Header.Del("Range")
		return
	}
	ranges := strings.Split(hugeNumber.ReplaceAllString(list, "999999999999999999"), ",")
	for i, text := range ranges {
		if text = strings.TrimSpace(text); strings.TrimRight(text, "0") == "-" || size == 0 {
			ranges[i] = fmt.Sprint(size, "-")
		}
	}
	r.Header.Set("Range", "bytes="+strings.Join(ranges, ","))
}

// A bulkWriter sends a long answer in whole chunks, since the store and TCP both pay for each call.
// It fails once the request's session has ended.
type bulkWriter struct {
	http.ResponseWriter
	r *request
}

func (w bulkWriter) Write(p []byte) (int, error) {
	conn := connectionOf(w.r.Request)
	conn.gather()
	n, err := w.ResponseWriter.Write(p)
	return n, cmp.Or(conn.flush(), err, w.r.ctx.Err())
}

func (w bulkWriter) ReadFrom(content io.Reader) (int64, error) {
	chunk := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(chunk)
	return io.CopyBuffer(struct{ io.Writer }{w}, content, chunk[:])
}

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}
