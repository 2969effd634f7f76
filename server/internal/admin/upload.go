package admin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"os"
	"strings"
	"time"
)

const (
	// maxUploads bounds the memory for buffers and indexes. More would only share the slack.
	maxUploads        = 4
	defaultStallLimit = 30 * time.Second
)

func (h *Handler) putTitle(w http.ResponseWriter, r *http.Request) error {
	upload, err := parseUpload(r, len(h.library.Stores()))
	if err != nil {
		return err
	}
	select {
	case h.uploads <- struct{}{}:
		defer func() { <-h.uploads }()
	default:
		return errorf(Busy, "%d uploads are in progress, which is the limit", maxUploads)
	}
	name, status := r.PathValue("name"), http.StatusCreated
	if _, err := h.library.Title(name); err == nil {
		status = http.StatusOK
	}

	body := &uploadBody{ctx: r.Context(), body: r.Body, control: http.NewResponseController(w), stallLimit: h.stallLimit}
	title, err := h.library.Add(r.Context(), name, body, upload)
	switch {
	case err == nil:
		h.logger.Info("uploaded", "title", title.Name, "bytes", title.SizeBytes, "by", r.RemoteAddr)
		writeJSON(w, status, title)
		return nil
	case errors.Is(body.err, os.ErrDeadlineExceeded):
		err = errorf(Stalled, "the upload sent nothing for %v", h.stallLimit)
	case body.err != nil && !errors.Is(body.err, io.EOF):
		err = errorf(BadRequest, "the upload broke off: %v", body.err)
	}
	h.logger.Warn("upload failed", "title", name, "by", r.RemoteAddr, "error", err)
	return err
}

func parseUpload(r *http.Request, stores int) (Upload, error) {
	condition := r.Header.Get("If-None-Match")
	// To ignore any of these would replace a title with what its sender did not mean.
	switch {
	case condition != "" && condition != "*", r.Header.Get("If-Match") != "":
		return Upload{}, errorf(BadRequest, "the only condition on an upload is If-None-Match: *")
	case r.Header.Get("Content-Range") != "":
		return Upload{}, errorf(BadRequest, "Content-Range: a title is uploaded whole")
	case r.Header.Get("Content-Encoding") != "", isForm(r):
		return Upload{}, errorf(BadRequest, "the body must be the file's own bytes, not compressed or in a form")
	}
	query := r.URL.Query()
	upload := Upload{SizeBytes: max(r.ContentLength, 0), Replace: condition == ""}
	var badRate, badCopies, badSource error
	upload.BitsPerSecond, badRate = number[int64](query, "bitrate", 1, math.MaxInt64, 0)
	upload.Copies, badCopies = number(query, "copies", 1, stores, 1)
	upload.SourceID, badSource = number[uint64](query, "source_id", 0, math.MaxUint64, 0)
	if text := query.Get("modified"); query.Has("modified") {
		err := upload.Modified.UnmarshalText([]byte(text))
		// JSON has no form for other years, and every listing would fail.
		if year := upload.Modified.UTC().Year(); err != nil || year < 0 || year > 9999 {
			return Upload{}, errorf(BadRequest, "modified=%q: must be a time like 2006-01-02T15:04:05Z", text)
		}
	}
	return upload, cmp.Or(badRate, badCopies, badSource)
}

func isForm(r *http.Request) bool {
	return strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), "multipart/")
}

// An uploadBody fails when its sender stalls or its context ends. Only the time within
// Read counts, so an upload that waits for slack is not taken for a stalled one.
type uploadBody struct {
	ctx        context.Context
	body       io.Reader
	control    *http.ResponseController
	stallLimit time.Duration
	err        error // the first
}

func (b *uploadBody) Read(p []byte) (n int, _ error) {
	if b.err != nil {
		return 0, b.err
	}
	b.setDeadline(time.Now().Add(b.stallLimit))
	interrupted := make(chan struct{})
	stop := context.AfterFunc(b.ctx, func() {
		b.setDeadline(time.Now())
		close(interrupted)
	})
	n, b.err = b.body.Read(p)
	switch {
	case !stop():
		<-interrupted // the response must not be touched once the handler has returned
	case b.err == nil || errors.Is(b.err, io.EOF):
		b.setDeadline(time.Time{})
	}
	return n, b.err
}

// setDeadline fails only on a closed connection, or a ResponseWriter that has none.
func (b *uploadBody) setDeadline(deadline time.Time) { _ = b.control.SetReadDeadline(deadline) }
