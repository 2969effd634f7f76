package admin

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"time"
)

const (
	defaultProfileSeconds = 30
	defaultTraceSeconds   = 1
	maxRecordingSeconds   = 300
)

// serveProfile answers go tool pprof. It does without net/http/pprof, because to import that
// publishes profiles on the default mux of every program that embeds a server.
func (*Handler) serveProfile(w http.ResponseWriter, r *http.Request) error {
	switch name := r.PathValue("profile"); name {
	case "":
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprint(w, "profile\ntrace\n")
		for _, profile := range pprof.Profiles() {
			fmt.Fprintln(w, profile.Name())
		}
		return nil
	case "profile":
		return record(w, r, defaultProfileSeconds, pprof.StartCPUProfile, pprof.StopCPUProfile)
	case "trace":
		return record(w, r, defaultTraceSeconds, trace.Start, trace.Stop)
	default:
		return snapshot(w, r, name)
	}
}

func record(w http.ResponseWriter, r *http.Request, defaultSeconds int, start func(io.Writer) error, stop func()) error {
	seconds, err := number(r.URL.Query(), "seconds", 1, maxRecordingSeconds, defaultSeconds)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	if err := start(w); err != nil {
		return &Error{Busy, err.Error()}
	}
	defer stop()
	select {
	case <-time.After(time.Duration(seconds) * time.Second):
	case <-r.Context().Done():
	}
	return nil
}

func snapshot(w http.ResponseWriter, r *http.Request, name string) error {
	profile, query := pprof.Lookup(name), r.URL.Query()
	if profile == nil {
		return errorf(NotFound, "%q: no such profile", name)
	}
	if query.Has("seconds") {
		return errorf(BadRequest, "seconds: only profile and trace take it; compare two snapshots with go tool pprof -base")
	}
	textLevel, err := number(query, "debug", 0, 2, 0)
	if err != nil {
		return err
	}
	if query.Get("gc") == "1" {
		runtime.GC()
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	if textLevel > 0 {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	}
	_ = profile.WriteTo(w, textLevel) // only the connection can fail
	return nil
}
