package httpd

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// Making a film's header takes megabytes and some tenths of a second of CPU.
	maxCuts = 2
	cutWait = 10 * time.Second
)

// startAt returns the playable file that ?t= stands for.
func (h *Handler) startAt(header http.Header, r *http.Request, entry engine.Entry, text string) (body, error) {
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || !(seconds >= 0) {
		return body{}, badRequest("t must be a number of seconds, such as 90 or 12.5")
	}
	index, err := h.engine.Index(r.Context(), entry)
	if err != nil {
		return body{}, err
	}
	if seconds >= index.Duration.Seconds() {
		return body{}, badRequest(fmt.Sprintf("t is past the end: the title plays for %.3f seconds", index.Duration.Seconds()))
	}
	ctx, cancel := context.WithTimeout(r.Context(), cutWait)
	defer cancel()
	if err := h.cuts.take(ctx); err != nil {
		return body{}, err
	}
	defer h.cuts.free()
	start, err := index.StartAt(time.Duration(seconds*float64(time.Second)), h.engine.Unpromised(ctx, entry))
	if err != nil {
		return body{}, noSlack(admission.DiskTime, err)
	}
	header.Set("Spindle-Start", strconv.FormatFloat(start.Time.Seconds(), 'f', 3, 64))
	return body{start.Preamble, engine.Range{OffsetBytes: start.OffsetBytes, EndBytes: start.EndBytes}}, nil
}
