package web

// One page of a folder. The folder is read through for each page, and only the entries that belong on it are kept,
// so a folder of any size takes the memory of one page. A page is named by the entry that it follows or precedes,
// so none is skipped or repeated when others come and go.

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	pageSize = 100
)

// A sortKey is all that decides an entry's place. Folders come first.
type sortKey struct {
	isDir  bool
	number int64  // the size or the time, if the order goes by that
	folded string // the name in lower case
	name   string
}

func newSortKey(isDir bool, number int64, name string) sortKey {
	return sortKey{isDir, number, strings.ToLower(name), name}
}

// String returns the key as an address carries it.
func (k sortKey) String() string { return fmt.Sprintf("%t/%d/%s", k.isDir, k.number, k.name) }

func parseSortKey(text string) (*sortKey, error) {
	fields := strings.SplitN(text, "/", 3)
	if len(fields) == 3 {
		if number, err := strconv.ParseInt(fields[1], 10, 64); err == nil {
			return new(newSortKey(fields[0] == "true", number, fields[2])), nil
		}
	}
	return nil, ns.ErrInvalid.With("the address does not name a page of the folder")
}

// A view says which page of a folder to show.
type view struct {
	By         string // "name", "size" or "time"
	Descending bool
	edge       *sortKey // the page follows this entry; with nil it is the first
	backward   bool     // it precedes edge instead
	onlyDirs   bool
}

func parseView(query url.Values) (v view, err error) {
	v.By, v.Descending = cmp.Or(query.Get("sort"), "name"), query.Has("desc")
	if !slices.Contains([]string{"name", "size", "time"}, v.By) {
		return v, ns.ErrInvalid.With("a folder is sorted by name, size or time")
	}
	v.backward = query.Has("before")
	if edge := cmp.Or(query.Get("before"), query.Get("after")); edge != "" {
		v.edge, err = parseSortKey(edge)
	}
	return v, err
}

// query returns the address's query for the page on one side, "before" or "after", of an entry.
func (v view) query(side string, edge sortKey) string {
	query := url.Values{"sort": {v.By}, side: {edge.String()}}
	if v.Descending {
		query.Set("desc", "1")
	}
	return "?" + query.Encode()
}

// A column is a heading that sorts the folder when it is clicked.
type column struct {
	By, Title string
	Order     string // "ascending", "descending" or "none"
	Query     string
}

// Column is for the template.
func (v view) Column(by, title string) column {
	c := column{By: by, Title: title, Order: "none", Query: "?sort=" + by}
	switch {
	case v.By != by:
	case v.Descending:
		c.Order = "descending"
	default:
		c.Order, c.Query = "ascending", c.Query+"&desc=1"
	}
	return c
}

// compare orders entries by their distance from the view's edge.
func (v view) compare(a, b sortKey) int {
	order := cmp.Or(cmp.Compare(a.number, b.number), strings.Compare(a.folded, b.folded), strings.Compare(a.name, b.name))
	switch {
	case a.isDir && !b.isDir:
		order = -1
	case b.isDir && !a.isDir:
		order = +1
	case v.Descending:
		order = -order
	}
	if v.backward {
		return -order
	}
	return order
}

// A listing is the entries on one page.
type listing struct {
	keys    []sortKey
	earlier int // how many entries are on earlier pages
	total   int
}

// list reads the directory dir, and returns the page that v asks for.
func (r *request) list(dir *kernel.Fid, v view) (listing, error) {
	f, err := dir.Open(r.ctx, ns.ORead)
	if err != nil {
		return listing{}, err
	}
	defer f.Close()
	var l listing
	passed := 0 // entries on the far side of the edge
	for e, err := range f.Entries() {
		if err = cmp.Or(err, r.ctx.Err()); err != nil {
			return listing{}, err
		}
		if v.onlyDirs && !e.Type.IsDir() {
			continue
		}
		l.total++
		yield.IfDue()
		key := r.keyOf(dir, e, v)
		if v.edge != nil && v.compare(key, *v.edge) <= 0 {
			passed++
			continue
		}
		if len(l.keys) == pageSize && v.compare(key, l.keys[pageSize-1]) > 0 {
			continue
		}
		place, _ := slices.BinarySearchFunc(l.keys, key, v.compare)
		l.keys = slices.Insert(l.keys, place, key)
		l.keys = l.keys[:min(len(l.keys), pageSize)]
	}
	l.earlier = passed
	if v.backward {
		slices.Reverse(l.keys)
		l.earlier = l.total - passed - len(l.keys)
	}
	return l, nil
}

// keyOf looks at the file itself only if the order needs that. One that cannot be looked at sorts as empty and old.
func (r *request) keyOf(dir *kernel.Fid, e ns.Dirent, v view) sortKey {
	key := newSortKey(e.Type.IsDir(), 0, e.Name)
	if v.By == "name" || v.By == "size" && key.isDir {
		return key
	}
	file, err := dir.Walk(r.ctx, e.Name)
	if err != nil {
		return key
	}
	defer file.Close()
	st, err := file.Stat(r.ctx)
	switch {
	case err != nil || st.Hidden:
	case v.By == "size":
		key.number = st.Size
	default:
		key.number = st.Mtime.UnixMilli()
	}
	return key
}
