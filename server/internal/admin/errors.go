package admin

import (
	"encoding/json"
	"fmt"
	"net/http"
)

// A Code tells programs what kind of error they got.
type Code string

// The codes.
const (
	BadRequest       Code = "bad_request"
	BadName          Code = "bad_name"
	Unauthorized     Code = "unauthorized"
	Forbidden        Code = "forbidden"
	NotFound         Code = "not_found"
	MethodNotAllowed Code = "method_not_allowed"
	Stalled          Code = "stalled"
	NameTaken        Code = "name_taken"
	BadSource        Code = "bad_source"
	Internal         Code = "internal"
	Busy             Code = "busy"
	Stopping         Code = "stopping"
	StoreFull        Code = "store_full"
)

var statusOf = map[Code]int{
	BadRequest:       http.StatusBadRequest,
	BadName:          http.StatusBadRequest,
	Unauthorized:     http.StatusUnauthorized,
	Forbidden:        http.StatusForbidden,
	NotFound:         http.StatusNotFound,
	MethodNotAllowed: http.StatusMethodNotAllowed,
	Stalled:          http.StatusRequestTimeout,
	NameTaken:        http.StatusPreconditionFailed,
	BadSource:        http.StatusUnprocessableEntity,
	Internal:         http.StatusInternalServerError,
	Busy:             http.StatusServiceUnavailable,
	Stopping:         http.StatusServiceUnavailable,
	StoreFull:        http.StatusInsufficientStorage,
}

// An Error is the body of every response that reports a failure.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

func errorf(code Code, format string, args ...any) *Error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

func writeError(w http.ResponseWriter, e *Error) {
	switch e.Code {
	case Unauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="spindle"`)
	case Busy:
		w.Header().Set("Retry-After", "1")
	}
	writeJSON(w, statusOf[e.Code], e)
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // only the connection can fail
}
