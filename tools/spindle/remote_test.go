package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/spindle-vod/spindle/server"
)

// mockAdmin connects to an admin port whose titles are served by handle.
func mockAdmin(t *testing.T, handle http.HandlerFunc) *remoteLibrary {
	t.Helper()
	mux := http.NewServeMux()
	mux.HandleFunc("/api/v1/stores", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"stores":[{}]}`) })
	mux.Handle("/", handle)
	port := httptest.NewServer(mux)
	t.Cleanup(port.Close)
	library, err := connect(t.Context(), port.Listener.Addr().String(), "secret")
	if err != nil {
		t.Fatal(err)
	}
	return library
}

func TestRemoteListFollowsThePages(t *testing.T) {
	pages := map[string]string{"": `{"titles":[{"name":"a"}],"next":"+/"}`, "+/": `{"titles":[{"name":"b"}]}`}
	library := mockAdmin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, pages[r.FormValue("cursor")]) })
	if titles, err := library.titles(t.Context()); err != nil || len(titles) != 2 || titles[1].Name != "b" {
		t.Errorf("got %v, %v", titles, err)
	}
}

func TestRemoteTokenFollowsNoRedirect(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") }))
	defer elsewhere.Close()
	library := mockAdmin(t, http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect).ServeHTTP)
	if err := library.remove(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), elsewhere.URL) {
		t.Errorf("got %v", err)
	}
}

func TestRemoteAddWaitsItsTurn(t *testing.T) {
	t.Parallel()
	var refused atomic.Bool
	library := mockAdmin(t, func(w http.ResponseWriter, r *http.Request) {
		if !refused.Swap(true) {
			http.Error(w, `{"code":"busy","error":"too many uploads"}`, http.StatusServiceUnavailable)
			return
		}
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, `{"name":%q}`, body)
	})
	if title, err := library.Add(t.Context(), "a", strings.NewReader("whole"), server.AddOptions{SizeBytes: 5}); err != nil || title.Name != "whole" {
		t.Errorf("got %+v, %v", title, err)
	}
}

func TestRemoteAddBreaksOffIfTheFileChangesLength(t *testing.T) {
	library := mockAdmin(t, func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			t.Errorf("the server took %d bytes for a whole file", len(body))
		}
	})
	const sizeBytes = 100_000
	for _, length := range []int{sizeBytes - 1, sizeBytes + 1} {
		_, err := library.Add(t.Context(), "a", strings.NewReader(strings.Repeat("x", length)), server.AddOptions{SizeBytes: sizeBytes})
		if !errors.Is(err, server.ErrBadSource) {
			t.Errorf("%d bytes: got %v", length, err)
		}
	}
}
