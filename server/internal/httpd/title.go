package httpd

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

func (h *Handler) serveTitle(w http.ResponseWriter, r *http.Request, name string) {
	entry, err := h.engine.Lookup(name)
	if err != nil {
		h.fail(w, err)
		return
	}
	part, status := negotiate(w.Header(), r, entry)
	if r.Method == http.MethodHead || status != http.StatusOK && status != http.StatusPartialContent {
		w.WriteHeader(status)
		return
	}
	stream, err := h.engine.Open(r.Context(), entry, part, engine.OpenOptions{})
	if err != nil {
		h.fail(w, err)
		return
	}
	defer stream.Close()
	h.send(w, r, status, stream, part.EndBytes-part.OffsetBytes)
}

// negotiate applies a request's conditions and range, and fills in the header.
func negotiate(header http.Header, r *http.Request, entry engine.Entry) (part engine.Range, status int) {
	version := validators{etag: fmt.Sprintf(`"%016x"`, uint64(entry.ID)), modified: entry.Added}
	header.Set("Etag", version.etag)
	header.Set("Last-Modified", entry.Added.UTC().Format(http.TimeFormat))
	header.Set("Accept-Ranges", "bytes")
	if status := version.check(r.Header); status != http.StatusOK {
		return part, status
	}
	part, status = engine.Range{EndBytes: entry.SizeBytes}, http.StatusOK
	if version.allowsRange(r.Header) {
		part, status = parseRange(r.Header.Get("Range"), entry.SizeBytes)
	}
	switch status {
	case http.StatusRequestedRangeNotSatisfiable:
		header.Set("Content-Range", fmt.Sprintf("bytes */%d", entry.SizeBytes))
		return part, status
	case http.StatusPartialContent:
		header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", part.OffsetBytes, part.EndBytes-1, entry.SizeBytes))
	}
	header.Set("Content-Type", entry.Container.ContentType())
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Length", strconv.FormatInt(part.EndBytes-part.OffsetBytes, 10))
	return part, status
}
