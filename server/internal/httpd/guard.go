package httpd

import (
	"net/http"

	"github.com/spindle-vod/spindle/server/internal/access"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

// permit comes before any lookup. Where URLs must be signed, a route that it does
// not name is closed.
func (h *Handler) permit(w http.ResponseWriter, r *http.Request, route, name string) error {
	if !h.guard.WantsSignatures() {
		return nil
	}
	switch route {
	case "healthz", "readyz", "assets":
		return nil
	case "hls":
		return nil // only its handler knows where the name ends
	case "v", "dl", "watch":
		w.Header().Set("Cache-Control", "private")
		_, err := h.guard.Check(name, r.URL.RawQuery)
		return err
	}
	return access.ErrUnsigned
}

// withClient says for whom the request's streams are.
func (h *Handler) withClient(r *http.Request, route string) *http.Request {
	client := engine.Client{Address: h.guard.Client(r.RemoteAddr, r.Header.Values("X-Forwarded-For")), Protocol: "http"}
	if route == "hls" {
		client.Protocol = "hls"
	}
	return r.WithContext(engine.WithClient(r.Context(), client))
}
