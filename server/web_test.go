package server

import (
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/server/internal/web"
)

var awkwardNames = []string{
	`<script>alert(1)</script>.mpg`,
	`"><img src=x onerror='alert(1)'>`,
	`100% #1? a+b&amp;c %2F\.mp4`,
	`javascript:alert(1)`,
	`映画/فيلم/Фильм 🎬.mp4`,
}

var linkPattern = regexp.MustCompile(`<a href="([^"]*)"( rel="next")?`)

// A shownPage is an answer, with its links resolved as a browser would.
type shownPage struct {
	*httptest.ResponseRecorder
	links []*url.URL
	next  string
}

func showPage(t *testing.T, handler http.Handler, target string) shownPage {
	t.Helper()
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, target, nil)
	page := shownPage{ResponseRecorder: httptest.NewRecorder()}
	handler.ServeHTTP(page, request)
	for _, match := range linkPattern.FindAllStringSubmatch(page.Body.String(), -1) {
		link, err := request.URL.Parse(html.UnescapeString(match[1]))
		if err != nil {
			t.Fatal(err)
		}
		if page.links = append(page.links, link); match[2] != "" {
			page.next = link.String()
		}
	}
	return page
}

// named returns the titles that a page links to under a route.
func (p shownPage) named(route string) (names []string) {
	for _, link := range p.links {
		if name, ok := strings.CutPrefix(link.Path, route); ok {
			names = append(names, name)
		}
	}
	return names
}

func TestPagesKeepNamesAsText(t *testing.T) {
	f := newFixture(t, 1, LibraryOptions{}, Options{})
	for _, name := range awkwardNames {
		f.add(t, name, 1000, time.Second)
	}
	for _, name := range awkwardNames {
		found := showPage(t, f.Handler(), "/?q="+url.QueryEscape(name))
		if got := found.named("/watch/"); !slices.Equal(got, []string{name}) {
			t.Fatalf("a search for %q links to %q", name, got)
		}
		player := showPage(t, f.Handler(), found.links[0].String()+`?key=a%26b&x="<b>`)
		if got := append(player.named("/v/"), player.named("/dl/")...); !slices.Equal(got, []string{name, name}) {
			t.Errorf("the player of %q links to %q", name, got)
		}
		if last := player.links[len(player.links)-1]; last.Query().Get("key") != "a&b" {
			t.Errorf("%s has lost the page's query", last)
		}
		missing := showPage(t, f.Handler(), "/watch/"+url.PathEscape(name+"2"))
		if missing.Code != http.StatusNotFound {
			t.Errorf("a missing title got %d", missing.Code)
		}
		for _, page := range []shownPage{found, player, missing} {
			text := page.Body.String()
			if strings.Contains(text, "<script>") || strings.Contains(text, "<img src=x") || strings.Contains(text, "<b>") {
				t.Errorf("%q became markup:\n%s", name, text)
			}
			if !strings.Contains(html.UnescapeString(text), name) {
				t.Errorf("%q is not shown:\n%s", name, text)
			}
			if policy := page.Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") {
				t.Errorf("the policy is %q", policy)
			}
		}
	}
}

func TestLibraryPagesKeepTheSearch(t *testing.T) {
	f := newFixture(t, 1, LibraryOptions{}, Options{})
	f.add(t, "other", 1000, time.Second)
	var want, got []string
	for i := range 52 {
		want = append(want, fmt.Sprintf("Q&A #%02d", i))
		f.add(t, want[i], 1000, time.Second)
	}
	pages := 0
	for target := "/?q=+q%26a"; target != "" && pages < 5; pages++ {
		page := showPage(t, f.Handler(), target)
		got, target = append(got, page.named("/watch/")...), page.next
	}
	if pages != 2 || !slices.Equal(got, want) {
		t.Errorf("%d pages list %q", pages, got)
	}
}

func TestPictureShowsWhatPlays(t *testing.T) {
	f := newFixture(t, 1, LibraryOptions{}, Options{Round: time.Second})
	f.add(t, awkwardNames[0], 4<<20, time.Minute)
	f.add(t, "unwatched", 1000, time.Second)
	f.open(t, awkwardNames[0])
	f.open(t, awkwardNames[0])

	page := showPage(t, web.Dashboard(f.engine, web.DashboardOptions{Stores: []string{"first"}}), "/api/v1/picture")
	var picture struct {
		Viewers, Feeds int
		Memory         map[string]int64 `json:"memory_bytes"`
		Disks          []struct {
			Store    string
			Budget   float64   `json:"budget_seconds"`
			Promised []float64 `json:"promised_seconds"`
		}
		Titles []struct {
			Name           string
			Feeds, Viewers []json.RawMessage
		}
	}
	if err := json.Unmarshal(page.Body.Bytes(), &picture); err != nil {
		t.Fatal(err)
	}
	if len(picture.Titles) != 1 || len(picture.Disks) != 1 {
		t.Fatalf("want one title and one disk: %s", page.Body)
	}
	if title := picture.Titles[0]; title.Name != awkwardNames[0] || len(title.Viewers) != 2 || len(title.Feeds) != 1 || picture.Viewers != 2 || picture.Feeds != 1 {
		t.Errorf("want two viewers of one feed: %s", page.Body)
	}
	if disk := picture.Disks[0]; disk.Store != "first" || slices.Max(disk.Promised) <= 0 || slices.Max(disk.Promised) > disk.Budget {
		t.Errorf("want a promise within the budget: %+v", disk)
	}
	if m := picture.Memory; m["reading"]+m["feeds"]+m["cached"]+m["free"] != 32<<20 {
		t.Errorf("the uses of memory are not the pool: %v", m)
	}
}
