package server

import (
	"time"

	"github.com/spindle-vod/spindle/server/internal/web"
)

// listing is a Library as the library page sees it.
type listing struct{ library *Library }

func (l listing) Count() int { return l.library.count() }

func (l listing) Page(after, contains string, limit int) ([]web.Title, bool) {
	titles, more := l.library.page(after, contains, limit)
	rows := make([]web.Title, len(titles))
	for i, title := range titles {
		rows[i] = web.Title{Name: title.Name, SizeBytes: title.SizeBytes, Duration: time.Duration(title.Seconds * float64(time.Second))}
	}
	return rows, more
}
