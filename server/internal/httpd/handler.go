package httpd

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

// A Handler is the public port.
type Handler struct {
	engine *engine.Engine
	logger *slog.Logger
}

// New returns the handler for an engine.
func New(e *engine.Engine, logger *slog.Logger) *Handler { return &Handler{engine: e, logger: logger} }

// ServeHTTP routes by hand, because a ServeMux would redirect or clean paths
// that are the names of titles.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "only GET and HEAD are served", http.StatusMethodNotAllowed)
		return
	}
	switch name, isTitle := strings.CutPrefix(r.URL.Path, "/v/"); {
	case isTitle:
		h.serveTitle(w, r, name)
	case r.URL.Path == "/readyz" && h.engine.Life().Err() != nil:
		h.fail(w, engine.ErrClosed)
	case r.URL.Path == "/healthz", r.URL.Path == "/readyz":
		_, _ = io.WriteString(w, "ok\n")
	default:
		http.Error(w, "not found; titles are at /v/NAME", http.StatusNotFound)
	}
}

// fail answers a request of which nothing has been sent.
func (h *Handler) fail(w http.ResponseWriter, err error) {
	header := w.Header()
	for _, name := range []string{"Content-Range", "Content-Length", "Etag", "Last-Modified"} {
		header.Del(name)
	}
	header.Set("Cache-Control", "no-store")
	var refused *engine.RefusedError
	switch {
	case errors.As(err, &refused):
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(refused.RetryAfter.Seconds()))))
		header.Set("Spindle-Refused", string(refused.Resource))
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case errors.Is(err, engine.ErrClosed), errors.Is(err, engine.ErrReplaced), errors.Is(err, context.Canceled):
		header.Set("Retry-After", "1")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case errors.Is(err, fs.ErrNotExist):
		http.Error(w, "no such title", http.StatusNotFound)
	default:
		// The cause names the store's path, which is not for viewers.
		h.logger.Error("a title cannot be served", "error", err)
		http.Error(w, "the title cannot be read; see the server's log", http.StatusInternalServerError)
	}
}
