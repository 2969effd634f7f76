//go:build !linux

package httpd

import (
	"net/http"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

func (h *Handler) sendDirect(http.ResponseWriter, *http.Request, int, []byte, *engine.Stream) bool {
	return false
}
