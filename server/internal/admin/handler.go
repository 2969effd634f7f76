package admin

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

// lingerLimit is how long the rest of a refused body is waited for.
const lingerLimit = time.Second

// Options configure New.
type Options struct {
	// Token, if set, must come with every request for data.
	Token string
	// Dashboard serves "/", "/assets/" and "/api/v1/picture".
	Dashboard http.Handler
	Logger    *slog.Logger
	// StallLimit is how long an upload may send nothing. The default is 30 s.
	StallLimit time.Duration
}

// A Handler serves the admin port.
type Handler struct {
	engine     *engine.Engine
	library    Library
	guard      guard
	dashboard  http.Handler
	metrics    http.Handler
	logger     *slog.Logger
	stallLimit time.Duration
	// uploads has an element for each upload in progress.
	uploads chan struct{}
}

// New returns the handler for an engine and the library that it plays.
func New(e *engine.Engine, library Library, options Options) *Handler {
	h := &Handler{
		engine: e, library: library, guard: newGuard(options.Token),
		dashboard: options.Dashboard, logger: options.Logger,
		stallLimit: cmp.Or(options.StallLimit, defaultStallLimit),
		uploads:    make(chan struct{}, maxUploads),
	}
	h.metrics = newMetricsHandler(h.sample)
	return h
}

// A route's path may end in a {parameter}, which takes all the rest, slashes included.
type route struct {
	method, path string
	// query names the parameters that it takes. Any other is an error.
	query []string
	serve func(*Handler, http.ResponseWriter, *http.Request) error
}

var routes = []route{
	{http.MethodGet, "/api/v1/titles", []string{"q", "cursor", "limit"}, (*Handler).listTitles},
	{http.MethodGet, "/api/v1/titles/{name}", []string{"digest"}, (*Handler).getTitle},
	{http.MethodPut, "/api/v1/titles/{name}", []string{"bitrate", "copies", "modified", "source_id"}, (*Handler).putTitle},
	{http.MethodDelete, "/api/v1/titles/{name}", nil, (*Handler).deleteTitle},
	{http.MethodGet, "/api/v1/streams", []string{"cursor", "limit"}, (*Handler).listStreams},
	{http.MethodDelete, "/api/v1/streams/{id}", nil, (*Handler).endStream},
	{http.MethodGet, "/api/v1/stores", nil, (*Handler).listStores},
	{http.MethodGet, "/metrics", nil, (*Handler).serveMetrics},
	{http.MethodGet, "/debug/pprof/{profile}", []string{"seconds", "debug", "gc"}, (*Handler).serveProfile},
}

// match sets the path's parameter in r. An http.ServeMux would redirect "a/../b" to "b",
// and so have a client replace or remove a title that it never named.
func (rt route) match(r *http.Request) bool {
	prefix, parameter, ok := strings.Cut(rt.path, "{")
	if !ok {
		return r.URL.Path == rt.path
	}
	value, ok := strings.CutPrefix(r.URL.Path, prefix)
	if ok {
		r.SetPathValue(strings.TrimSuffix(parameter, "}"), value)
	}
	return ok
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	protect(w.Header())
	err := h.guard.check(r)
	if err == nil {
		err = h.route(w, r)
	}
	if err == nil {
		return
	}
	if r.ContentLength != 0 && r.ProtoMajor == 1 {
		// The HTTP server would read on before it answers, and wait for a stalled sender.
		w.Header().Set("Connection", "close")
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(lingerLimit))
	}
	writeError(w, h.explain(r, err))
}

func (h *Handler) route(w http.ResponseWriter, r *http.Request) error {
	if isPage(r.URL.Path) || r.URL.Path == "/api/v1/picture" {
		h.dashboard.ServeHTTP(w, r)
		return nil
	}
	// The library may be closed as soon as the engine is, so work ends with it.
	if err := h.engine.Life().Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(h.engine.Life(), cancel)()
	r = r.WithContext(ctx)

	var allowed []string
	for _, rt := range routes {
		if !rt.match(r) {
			continue
		}
		methods := []string{rt.method}
		if rt.method == http.MethodGet {
			methods = append(methods, http.MethodHead)
		}
		if slices.Contains(methods, r.Method) {
			if err := checkQuery(r.URL.RawQuery, rt.query); err != nil {
				return err
			}
			w.Header().Set("Cache-Control", "no-store")
			return rt.serve(h, w, r)
		}
		allowed = append(allowed, methods...)
	}
	if len(allowed) == 0 {
		return errorf(NotFound, "no such route: %q", r.URL.Path)
	}
	allow := strings.Join(allowed, ", ")
	w.Header().Set("Allow", allow)
	return errorf(MethodNotAllowed, "this route takes %s", allow)
}

// explain gives any failure a code, and logs those that are the server's own.
func (h *Handler) explain(r *http.Request, err error) *Error {
	if h.engine.Life().Err() != nil {
		return &Error{Stopping, engine.ErrClosed.Error()}
	}
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	if r.Context().Err() == nil {
		h.logger.Error("admin request failed", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	return &Error{Internal, err.Error()}
}
