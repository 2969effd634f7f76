package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/units"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const (
	maxListingBytes = 64 << 20
	maxPlayTime     = 366 * 24 * time.Hour
)

// A loadTarget is a server and the titles to ask it for.
type loadTarget struct {
	url    string
	http   *loadgen.HTTP
	titles []loadgen.Title
	// originals are local files and listed are play times, by name. Either may be nil.
	originals map[string]string
	listed    map[string]time.Duration
	// bitrate gives the play times if there is no listing.
	bitrate      units.Rate
	isRateAGuess bool
	// unserved are files of the folder that the server does not have.
	unserved []string
}

func findLoadTarget(ctx context.Context, c *cli.Context, trace *workload.Trace, bitrate units.Rate) (*loadTarget, error) {
	base, err := parseLoadURL(c.Args().First())
	if err != nil {
		return nil, err
	}
	t := &loadTarget{url: base.Redacted(), http: loadgen.NewHTTP(base), bitrate: bitrate, isRateAGuess: !c.IsSet("bitrate")}
	if path := c.String("listing"); path != "" {
		if c.IsSet("bitrate") {
			return nil, errors.New("--bitrate does not go with --listing, which has the play times")
		}
		if t.listed, err = readListing(path); err != nil {
			return nil, fileError(path, err)
		}
	}
	if folder := c.String("titles"); folder != "" {
		if t.originals, err = readOriginals(folder); err != nil {
			return nil, fmt.Errorf("--titles %w", fileError(folder, err))
		}
	}
	names, areFromFolder := c.Args().Tail(), false
	switch _, isKnown := t.knownName(base.Path); {
	case len(names) > 0:
	case isKnown:
		names = []string{base.Path}
	case t.listed != nil:
		names = slices.Collect(maps.Keys(t.listed))
	case t.originals != nil:
		names, areFromFolder = slices.Collect(maps.Keys(t.originals)), true
	case trace != nil:
		names = trace.Names()
	case base.Path == "" || strings.HasSuffix(base.Path, "/"):
		return nil, fmt.Errorf("%s: no title is named; give a title's URL, or names, --titles, --listing or --trace", t.url)
	default:
		names = []string{base.Path}
	}
	slices.Sort(names)
	t.findSpindlesTitles(ctx, base, names[0])
	return t, t.measure(ctx, slices.Compact(names), areFromFolder)
}

func parseLoadURL(text string) (*url.URL, error) {
	full := text
	if !strings.Contains(text, "://") {
		// Without a scheme only a host with a port is plainly not the name of a file.
		if host, _, _ := strings.Cut(text, "/"); strings.Contains(host, ":") {
			full = "http://" + text
		}
	}
	address, err := url.Parse(full)
	if err != nil || address.Hostname() == "" || address.Scheme != "http" && address.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an HTTP URL such as http://127.0.0.1:8080/v/", text)
	}
	return address, nil
}

// findSpindlesTitles lets a bare host stand for /v/, if the titles are not at its root.
func (t *loadTarget) findSpindlesTitles(ctx context.Context, base *url.URL, name string) {
	if strings.Trim(base.Path, "/") != "" {
		return
	}
	if _, err := t.http.SizeBytes(ctx, name); !errors.Is(err, loadgen.ErrNoTitle) {
		return
	}
	below := loadgen.NewHTTP(t.http.URL("/v/"))
	if _, err := below.SizeBytes(ctx, name); err == nil {
		t.http = below
	}
}

// knownName finds a name, or the longest end of a path, in the listing or else the folder.
func (t *loadTarget) knownName(name string) (string, bool) {
	for more := strings.HasPrefix(name, "/"); ; _, name, more = strings.Cut(name, "/") {
		_, isListed := t.listed[norm.NFC.String(name)]
		_, isLocal := t.original(name)
		if isListed || isLocal && t.listed == nil {
			return name, true
		}
		if !more {
			return "", false
		}
	}
}

// original allows for file systems that keep names decomposed.
func (t *loadTarget) original(name string) (string, bool) {
	for _, form := range []string{name, norm.NFC.String(name), norm.NFD.String(name)} {
		if path, ok := t.originals[form]; ok {
			return path, true
		}
	}
	return "", false
}

// measure asks the server for the size of each title.
func (t *loadTarget) measure(ctx context.Context, names []string, mayBeUnserved bool) error {
	bar := newShareProgress("sizes")
	defer bar.close()
	for i, name := range names {
		sizeBytes, err := t.http.SizeBytes(ctx, name)
		// At least one must be there.
		if errors.Is(err, loadgen.ErrNoTitle) && mayBeUnserved && len(t.unserved)+1 < len(names) {
			t.unserved = append(t.unserved, name)
			continue
		}
		if err == nil {
			err = t.addTitle(name, sizeBytes)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", t.http.URL(name).Redacted(), err)
		}
		bar.setShare(float64(i+1) / float64(len(names)))
	}
	return nil
}

func (t *loadTarget) addTitle(name string, sizeBytes int64) error {
	known, isKnown := t.knownName(name)
	seconds := 8 * float64(sizeBytes) / float64(t.bitrate)
	if t.listed != nil {
		if !isKnown {
			return errors.New("is not in the listing")
		}
		seconds = t.listed[norm.NFC.String(known)].Seconds()
	}
	if seconds > maxPlayTime.Seconds() {
		return fmt.Errorf("would play for more than a year at --bitrate %v", t.bitrate)
	}
	if t.originals != nil {
		path, ok := t.original(known)
		if !ok {
			return errors.New("is not in the --titles folder")
		}
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		if info.Size() != sizeBytes {
			return fmt.Errorf("has %d bytes, but %s has %d", sizeBytes, path, info.Size())
		}
		t.originals[name] = path
	}
	duration := max(time.Duration(seconds*float64(time.Second)), time.Millisecond)
	t.titles = append(t.titles, loadgen.Title{Name: name, SizeBytes: sizeBytes, Duration: duration})
	return nil
}

func (t *loadTarget) source() loadgen.Source {
	if t.originals == nil {
		return t.http
	}
	return loadgen.Verified{Source: t.http, Originals: t.originals}
}

func (t *loadTarget) noteAssumptions() {
	if len(t.unserved) > 0 {
		note("Leaving out %s that the server does not have, such as %s.", count(len(t.unserved), "file"), t.unserved[0])
	}
	if t.listed == nil && t.isRateAGuess {
		note("Taking every title to be %v; if not, give --bitrate or --listing.", t.bitrate)
	}
}

// readListing returns the play times in the output of ls --json.
func readListing(path string) (map[string]time.Duration, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxListingBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxListingBytes {
		return nil, fmt.Errorf("a listing may have at most %s", size(maxListingBytes))
	}
	// PowerShell saves a command's output as UTF-16.
	var titles []server.Title
	if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err == nil {
		err = json.Unmarshal(data, &titles)
	}
	if err != nil {
		return nil, fmt.Errorf("not the output of spindle ls --json: %w", err)
	}
	if len(titles) == 0 {
		return nil, errors.New("lists no titles")
	}
	listed := make(map[string]time.Duration, len(titles))
	for i, title := range titles {
		if title.Name == "" || title.Seconds <= 0 || title.Seconds > maxPlayTime.Seconds() {
			return nil, fmt.Errorf(`entry %d needs a "name", and "seconds" above 0 and within a year`, i+1)
		}
		listed[norm.NFC.String(title.Name)] = time.Duration(title.Seconds * float64(time.Second))
	}
	return listed, nil
}

// readOriginals returns the path of each title below a folder, by name.
func readOriginals(folder string) (map[string]string, error) {
	if info, err := os.Stat(folder); err != nil {
		return nil, err
	} else if !info.IsDir() {
		return nil, errors.New("not a folder; the output of spindle ls --json goes with --listing")
	}
	originals := map[string]string{}
	err := fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		isHidden := err == nil && name != "." && strings.HasPrefix(entry.Name(), ".")
		switch path := filepath.Join(folder, filepath.FromSlash(name)); {
		case isHidden && entry.IsDir(), err != nil && name == "lost+found":
			return fs.SkipDir
		case err == nil && !isHidden && mayBeVideo(path):
			originals[name] = path
		}
		return err
	})
	if err == nil && len(originals) == 0 {
		err = errors.New("holds no video")
	}
	return originals, err
}

// mayBeVideo leaves out notes, subtitles and posters. It cannot ask for a container that
// Spindle knows, since the server may be another.
func mayBeVideo(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return true // the viewer who needs it will say why it cannot be read
	}
	defer file.Close()
	head := make([]byte, 512)
	n, _ := io.ReadFull(file, head)
	kind := http.DetectContentType(head[:n])
	// An MPEG stream or an MP4 file can begin like an icon.
	return kind == "image/x-icon" || !strings.HasPrefix(kind, "text/") && !strings.HasPrefix(kind, "image/")
}
