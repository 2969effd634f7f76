package server

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/spindle-vod/spindle/server/internal/admin"
)

type adminFixture struct {
	*fixture
	port *httptest.Server
}

func newAdminFixture(t *testing.T, stores int) adminFixture {
	f := newFixture(t, stores, LibraryOptions{}, Options{})
	port := httptest.NewServer(f.AdminHandler(AdminOptions{}))
	t.Cleanup(port.Close)
	return adminFixture{f, port}
}

// adminReply has the fields of every reply.
type adminReply struct {
	admin.Title
	Code    admin.Code
	Next    string
	Titles  []admin.Title
	Streams []struct {
		ID    int
		Title string
	}
	text string
}

func (f adminFixture) request(method, path string, body io.Reader) *http.Request {
	request := httptest.NewRequest(method, f.port.URL+path, body)
	request.RequestURI = ""
	return request
}

func (f adminFixture) send(t *testing.T, status int, request *http.Request) adminReply {
	t.Helper()
	response, err := f.port.Client().Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	reply := adminReply{text: string(text)}
	if err == nil && response.Header.Get("Content-Type") == "application/json" {
		err = json.Unmarshal(text, &reply)
	}
	if err != nil || response.StatusCode != status {
		t.Fatalf("%s %s: %d %s, %v; want %d", request.Method, request.URL, response.StatusCode, text, err, status)
	}
	return reply
}

func (f adminFixture) call(t *testing.T, status int, method, path string) adminReply {
	t.Helper()
	return f.send(t, status, f.request(method, path, nil))
}

func (f adminFixture) upload(name, query string, body io.Reader) *http.Request {
	return f.request("PUT", adminTitlePath(name)+query, body)
}

func (f adminFixture) wantBytes(t *testing.T, name string, want []byte) {
	t.Helper()
	if got := f.call(t, 200, "GET", adminTitlePath(name)+"?digest=sha256"); got.SHA256 != fmt.Sprintf("%x", sha256.Sum256(want)) || got.Name != name {
		t.Errorf("%q has other bytes: %+v", name, got.Title)
	}
}

func adminTitlePath(name string) string { return "/api/v1/titles/" + url.PathEscape(name) }

func TestAdminKeepsOddNames(t *testing.T) {
	f := newAdminFixture(t, 1)
	names := []string{" a b ", "100%", "%2F", "#1", "a+b", "what?", "a/b/c", `"<b>"\;`, "Фильм/映画/فيلم 🎬", "café"}
	for _, name := range names {
		f.send(t, 201, f.upload(name, "?bitrate=8", strings.NewReader(name)))
		f.wantBytes(t, name, []byte(name))
	}
	f.call(t, 200, "GET", "/api/v1/titles/a/b/c")
	f.call(t, 200, "GET", "/api/v1/titles/a+b")
	f.call(t, 200, "GET", adminTitlePath("cafe\u0301"))
	f.call(t, 404, "DELETE", "/api/v1/titles/x/../a+b")
	for _, name := range []string{"", "a//b", "a/../b", "a\nb", "%ff\xff", strings.Repeat("a", 1025)} {
		if reply := f.send(t, 400, f.upload(name, "?bitrate=8", strings.NewReader("x"))); reply.Code != admin.BadName {
			t.Errorf("%q: %s", name, reply.text)
		}
	}
	if found := f.call(t, 200, "GET", "/api/v1/titles?q="+url.QueryEscape("фИЛЬМ")).Titles; len(found) != 1 {
		t.Errorf("the search found %v", found)
	}

	// Each page is removed before the next is asked for, cursor and all.
	var listed []string
	for page := (adminReply{}); page.Next != "" || listed == nil; {
		page = f.call(t, 200, "GET", "/api/v1/titles?limit=3&cursor="+page.Next)
		if len(page.Titles) != min(3, len(names)-len(listed)) {
			t.Fatalf("after %q: %s", listed, page.text)
		}
		for _, title := range page.Titles {
			listed = append(listed, title.Name)
			f.call(t, 204, "DELETE", adminTitlePath(title.Name))
			f.call(t, 404, "GET", adminTitlePath(title.Name))
		}
	}
	if slices.Sort(names); !slices.Equal(listed, names) {
		t.Errorf("listed %q, want %q", listed, names)
	}
	if got := f.call(t, 200, "GET", "/api/v1/titles").text; got != `{"titles":[]}`+"\n" {
		t.Errorf("an empty list is %s", got)
	}
}

func TestAdminReplacesOnlyWithAWholeUpload(t *testing.T) {
	const query = "?bitrate=8000000&copies=2"
	f := newAdminFixture(t, 2)
	old, fresh := bytes.Repeat([]byte("old"), 500_000), bytes.Repeat([]byte("new"), 3_000_000)
	if got := f.send(t, 201, f.upload("a", query, bytes.NewReader(old))); got.Copies != 2 || got.Seconds != 1.5 {
		t.Errorf("got %s", got.text)
	}
	cautious := f.upload("a", query, strings.NewReader("other"))
	cautious.Header.Set("If-None-Match", "*")
	f.send(t, 412, cautious)
	f.send(t, 422, f.upload("a", "", strings.NewReader("not video")))
	f.send(t, 422, f.upload("a", query, nil))

	usedBytes := func() (sum int64) {
		for _, store := range f.library.stores {
			sum += store.Usage().TotalBytes - store.Usage().FreeBytes
		}
		return sum
	}
	before := usedBytes()
	for _, name := range []string{"a", "b"} {
		for _, length := range []int64{-1, 2 * int64(len(fresh))} {
			body, sender := io.Pipe()
			request := f.upload(name, query, io.MultiReader(bytes.NewReader(fresh), body, iotest.ErrReader(errors.New("cut"))))
			request.ContentLength = length
			failed := make(chan error)
			go func() {
				_, err := f.port.Client().Do(request) //nolint:bodyclose // there is no response
				failed <- err
			}()
			eventually(t, "the upload takes space", func() bool { return usedBytes() > before })
			sender.Close()
			if <-failed == nil {
				t.Fatal("the upload did not break")
			}
			eventually(t, "the upload ends", func() bool { return strings.Contains(f.call(t, 200, "GET", "/metrics").text, "\nspindle_uploads 0\n") })
			if after := usedBytes(); after != before {
				t.Fatalf("a broken upload left %d bytes", after-before)
			}
		}
	}
	f.call(t, 404, "GET", adminTitlePath("b"))
	f.wantBytes(t, "a", old)

	f.send(t, 200, f.upload("a", query, io.MultiReader(bytes.NewReader(fresh)))) // with no Content-Length
	f.wantBytes(t, "a", fresh)
}

func TestAdminRemovedTitlePlaysOn(t *testing.T) {
	f := newAdminFixture(t, 1)
	want := f.add(t, "a", 4<<20, time.Second)
	stream := f.open(t, "a")
	f.call(t, 204, "DELETE", adminTitlePath("a"))
	f.send(t, 201, f.upload("b", "?bitrate=8000000", bytes.NewReader(make([]byte, len(want)))))
	if got, err := io.ReadAll(stream); err != nil || !bytes.Equal(got, want) {
		t.Errorf("played %d bytes of %d: %v", len(got), len(want), err)
	}
}

func TestAdminListsCountsAndEndsStreams(t *testing.T) {
	f := newAdminFixture(t, 1)
	f.add(t, "private name", 1<<20, time.Minute)
	streams := []*Stream{f.open(t, "private name"), f.open(t, "private name"), f.open(t, "private name")}
	first := f.call(t, 200, "GET", "/api/v1/streams?limit=2")
	second := f.call(t, 200, "GET", "/api/v1/streams?limit=2&cursor="+first.Next)
	if len(first.Streams) != 2 || len(second.Streams) != 1 || second.Next != "" || second.Streams[0].Title != "private name" {
		t.Fatalf("the pages are %s and %s", first.text, second.text)
	}
	metrics := f.call(t, 200, "GET", "/metrics").text
	for _, line := range []string{"spindle_admissions_total 3", "spindle_titles 1", `spindle_refusals_total{resource="disk"} 0`} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("no line %q in the metrics", line)
		}
	}
	if strings.Contains(metrics, "private") {
		t.Error("the metrics name a title")
	}

	last := fmt.Sprint("/api/v1/streams/", second.Streams[0].ID)
	f.call(t, 204, "DELETE", last)
	for i, stream := range streams {
		if _, err := stream.Read(make([]byte, 1)); (err != nil) != (i == 2) {
			t.Errorf("stream %d: %v", i, err)
		}
	}
	streams[2].Close()
	f.call(t, 404, "DELETE", last)
	f.call(t, 200, "GET", "/")
	f.call(t, 200, "GET", "/api/v1/picture")
}
