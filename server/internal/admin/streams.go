package admin

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

type stream struct {
	ID          engine.StreamID `json:"id"`
	Title       string          `json:"title"`
	Client      string          `json:"client"`
	Protocol    string          `json:"protocol"`
	Opened      time.Time       `json:"opened"`
	OffsetBytes int64           `json:"offset_bytes"`
	SentBytes   int64           `json:"sent_bytes"`
	Parked      bool            `json:"parked"`
}

type streamPage struct {
	Streams []stream `json:"streams"`
	Next    string   `json:"next,omitzero"`
}

func (h *Handler) listStreams(w http.ResponseWriter, r *http.Request) error {
	key, limit, err := parsePage(r.URL.Query())
	if err != nil {
		return err
	}
	after, ok := parseStreamID(key)
	if key != "" && !ok {
		return errBadCursor
	}
	visits := slices.DeleteFunc(h.engine.Streams(), func(v engine.Visit) bool { return v.ID <= after })
	page := streamPage{Streams: []stream{}}
	if len(visits) > limit {
		visits = visits[:limit]
		page.Next = cursorAfter(strconv.FormatUint(uint64(visits[limit-1].ID), 10))
	}
	for _, v := range visits {
		page.Streams = append(page.Streams, stream{
			ID: v.ID, Title: v.Entry.Name, Client: v.Client.Address, Protocol: v.Client.Protocol,
			Opened: v.Opened.UTC(), OffsetBytes: v.OffsetBytes, SentBytes: v.SentBytes, Parked: v.Parked,
		})
	}
	writeJSON(w, http.StatusOK, page)
	return nil
}

func (h *Handler) endStream(w http.ResponseWriter, r *http.Request) error {
	id, ok := parseStreamID(r.PathValue("id"))
	if !ok || !h.engine.EndStream(id) {
		return errorf(NotFound, "%q: no such stream", r.PathValue("id"))
	}
	h.logger.Info("ended", "stream", id, "by", r.RemoteAddr)
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func parseStreamID(text string) (engine.StreamID, bool) {
	id, err := strconv.ParseUint(text, 10, 64)
	return engine.StreamID(id), err == nil
}
