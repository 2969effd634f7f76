package web

import (
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

// pictureLife bounds how often the engine's lock is taken, however many dashboards are open.
const pictureLife = 250 * time.Millisecond

// DashboardOptions configure Dashboard.
type DashboardOptions struct {
	// Stores names the engine's disks, in order.
	Stores []string
	// Notice, if set, is shown as a banner.
	Notice string
}

type dashboard struct {
	engine  *engine.Engine
	options DashboardOptions

	mu      sync.Mutex
	latest  picture
	takenAt time.Time
}

// Dashboard serves "/", "/assets/" and "/api/v1/picture". Only the last says anything about
// the server, and it is the caller's to guard.
func Dashboard(e *engine.Engine, options DashboardOptions) http.Handler {
	return &dashboard{engine: e, options: options}
}

func (d *dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "only GET and HEAD are served", http.StatusMethodNotAllowed)
	case r.URL.Path == "/":
		render(w, http.StatusOK, "dashboard.html", struct {
			frame
			Notice string
		}{frameFor(r, "Dashboard"), d.options.Notice})
	case r.URL.Path == "/api/v1/picture":
		setHeader(w.Header(), "application/json", "no-store")
		_ = json.NewEncoder(w).Encode(d.picture()) // only the connection can fail
	case isAsset(r):
		serveAsset(w, r)
	default:
		http.NotFound(w, r)
	}
}

func (d *dashboard) picture() picture {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.takenAt) > pictureLife {
		d.latest, d.takenAt = takePicture(d.engine, d.options.Stores), time.Now()
	}
	return d.latest
}
