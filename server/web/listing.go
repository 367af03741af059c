package web

// One page of a folder, or of what a search finds. The folder is read through for each page, and only the entries
// up to that page are kept. If even those would not fit in memory, it is read again for each batch of them.

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	pageSize = 100
	// keyCost is the memory for one entry of a batch, which grows to half as much again before it is cut back.
	keyCost = 2 * limits.RecordCost
	maxPage = 1 << 24
)

// A view says which entries of a folder to show, and in what order.
type view struct {
	By         string // "name", "size" or "time"
	Descending bool
	Page       int    // from 1
	Sought     string // the words of a search
	OnlyPublic bool   // the search is for files that anyone can read
	IsSearch   bool
	onlyDirs   bool
}

func parseView(query url.Values) (*view, error) {
	v := &view{By: cmp.Or(query.Get("sort"), "name"), Descending: query.Has("desc"), Sought: query.Get("q"), OnlyPublic: query.Has("public")}
	page, err := strconv.Atoi(cmp.Or(query.Get("page"), "1"))
	if err != nil || page < 1 || !slices.Contains([]string{"name", "size", "time"}, v.By) {
		return nil, refuse(http.StatusBadRequest, "A folder is sorted by name, size or time, and its pages are numbered from 1.")
	}
	v.Page = min(page, maxPage)
	return v, nil
}

// Fields returns what an address must say to give this view, but for the page.
func (v view) Fields() url.Values {
	fields := url.Values{}
	set := func(name, value string, wanted bool) {
		if wanted {
			fields.Set(name, value)
		}
	}
	set("sort", v.By, v.By != "name")
	set("desc", "1", v.Descending)
	set("q", v.Sought, v.Sought != "")
	set("public", "1", v.OnlyPublic)
	return fields
}

// Query returns the end of the address of one of the view's pages.
func (v view) Query(page int) string {
	fields := v.Fields()
	if page > 1 {
		fields.Set("page", strconv.Itoa(page))
	}
	if len(fields) == 0 {
		return ""
	}
	return "?" + fields.Encode()
}

// A column is a heading that sorts the folder when it is clicked.
type column struct {
	By, Title string
	Order     string // "ascending", "descending" or "none"
	Query     string
}

// Column is for the template.
func (v view) Column(by, title string) column {
	c := column{By: by, Title: title, Order: "none"}
	if v.By == by && v.Descending {
		c.Order = "descending"
	} else if v.By == by {
		c.Order = "ascending"
	}
	v.By, v.Descending = by, c.Order == "ascending"
	c.Query = cmp.Or(v.Query(1), "?")
	return c
}

// A listing is the entries on one page.
type listing struct {
	keys       []sortKey
	total      int
	unreadable int // folders that a search could not look in
}

// list returns the page of dir that v asks for.
func (r *request) list(dir *kernel.Fid, v *view) (listing, error) {
	wanted := v.Page * pageSize
	batch := int(min(int64(wanted), r.session.memory.Most/2/keyCost))
	for batch > pageSize && !r.session.memory.Take(batch*keyCost) { // one page is part of any request's cost
		batch /= 2
	}
	if batch > pageSize {
		defer r.session.memory.Give(batch * keyCost)
	}
	batch = max(batch/pageSize, 1) * pageSize
	var edge *sortKey
	for ; ; wanted -= batch { // counted from edge
		l, err := r.least(dir, v, edge, min(wanted, batch))
		if isPastEnd := l.total <= (v.Page-1)*pageSize || len(l.keys) <= min(wanted, batch)-pageSize; err != nil || isPastEnd {
			return listing{total: l.total, unreadable: l.unreadable}, err
		}
		if wanted <= batch {
			v.partition(l.keys, wanted-pageSize)
			l.keys = slices.Clone(l.keys[wanted-pageSize:])
			slices.SortFunc(l.keys, func(a, b sortKey) int { return v.compare(&a, &b) })
			return l, nil
		}
		edge = new(slices.MaxFunc(l.keys, func(a, b sortKey) int { return v.compare(&a, &b) }))
	}
}

// least returns, in no order, the first n entries that follow edge, or with nil the first of all.
func (r *request) least(dir *kernel.Fid, v *view, edge *sortKey, n int) (l listing, err error) {
	var bound *sortKey // n entries before this one have been met
	trim := func() {
		if len(l.keys) > n {
			v.partition(l.keys, n)
			bound, l.keys = new(l.keys[n]), l.keys[:n]
		}
	}
	l.unreadable, err = r.scan(dir, v, func(key sortKey) {
		l.total++
		if (edge == nil || v.compare(&key, edge) > 0) && (bound == nil || v.compare(&key, bound) < 0) {
			if l.keys = append(l.keys, key); len(l.keys) > n+n/2 {
				trim()
			}
		}
	})
	trim()
	return l, err
}

// scan gives found each entry that belongs in the view, and returns how many folders it could not look in.
func (r *request) scan(top *kernel.Fid, v *view, found func(sortKey)) (unreadable int, _ error) {
	words := strings.Fields(fold(v.Sought))
	w := walk{ctx: r.ctx, wantsStats: v.By != "name" && !v.IsSearch, omit: func(error) { unreadable++ }}
	w.visit = func(dir *kernel.Fid, prefix string, e ns.Dirent) (enter bool, _ error) {
		enter = v.IsSearch && e.Type.IsDir() && (r.name != "/" || isInPlace("/"+prefix+e.Name))
		if v.onlyDirs && !e.Type.IsDir() || v.IsSearch && !r.matches(dir, e.Name, words, v.OnlyPublic) {
			return enter, nil
		}
		key := r.keyOf(dir, e, v)
		key.Name = prefix + e.Name
		found(key)
		return enter, nil
	}
	err := w.through(top, "")
	return unreadable, err
}

// matches reports whether a search finds an entry: its name must have all the words in it.
func (r *request) matches(dir *kernel.Fid, name string, words []string, onlyPublic bool) bool {
	folded := fold(name)
	if slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(folded, word) }) {
		return false
	} else if !onlyPublic {
		return true
	}
	file, err := dir.Walk(r.ctx, name)
	if err != nil {
		return false
	}
	defer file.Close()
	return !file.Label().Secret()
}

// keyOf looks at the file itself only if the order needs that. One that cannot be looked at sorts as empty and old.
func (r *request) keyOf(dir *kernel.Fid, e ns.Dirent, v *view) sortKey {
	key := sortKey{spelt: spell(e.Name), Name: e.Name, isDir: e.Type.IsDir()}
	if v.By == "name" || v.By == "size" && key.isDir {
		return key
	}
	if e.Stat == nil {
		file, err := dir.Walk(r.ctx, e.Name)
		if err != nil {
			return key
		}
		defer file.Close()
		st, _ := file.Stat(r.ctx)
		e.Stat = new(st)
	}
	if key.number = e.Stat.Size; v.By == "time" {
		key.number = e.Stat.Mtime.UnixMilli()
	}
	return key
}

// neighbours are the files around one in its folder.
type neighbours struct {
	Previous, Next *sortKey
	Place, Total   int // counted from 1, and without folders
}

func (r *request) neighboursOf(dir *kernel.Fid, name string, v *view) (n neighbours, err error) {
	own := r.keyOf(dir, ns.Dirent{Name: name}, v)
	_, err = r.scan(dir, v, func(key sortKey) {
		if key.isDir {
			return
		}
		n.Total++
		order := v.compare(&key, &own)
		if order <= 0 {
			n.Place++
		}
		if order < 0 && (n.Previous == nil || v.compare(&key, n.Previous) > 0) {
			n.Previous = new(key)
		} else if order > 0 && (n.Next == nil || v.compare(&key, n.Next) < 0) {
			n.Next = new(key)
		}
	})
	return n, err
}
