package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/cespare/xxhash/v2"
	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

var (
	errSpecialFile = errors.New("not a regular file")
	errIsStore     = errors.New("it is the store itself")
)

// source is a file that should become a title.
type source struct {
	path  string
	name  string
	info  fs.FileInfo
	named bool // on the command line, not found in a folder
}

// open does not wait for a writer if the file has become a FIFO.
func (s source) open() (*os.File, error) {
	return os.OpenFile(s.path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// id stands for the file's place, which tells a file that changed from another of its name.
func (s source) id() uint64 {
	place, err := filepath.Abs(s.path)
	if err != nil {
		place = s.path
	}
	if folder, err := filepath.EvalSymlinks(filepath.Dir(place)); err == nil {
		place = filepath.Join(folder, filepath.Base(place))
	}
	return xxhash.Sum64String(place)
}

// isUnchangedSince tells whether title was made from this file as it is now.
func (s source) isUnchangedSince(title server.Title) bool {
	return title.SizeBytes == s.info.Size() && title.Modified.Equal(s.info.ModTime()) && title.SourceID == s.id()
}

// skipReason says why something in a folder was passed over.
type skipReason string

const (
	skipNotVideo     skipReason = "not video"
	skipEmpty        skipReason = "empty"
	skipHidden       skipReason = "hidden"
	skipSpecial      skipReason = "not a regular file"
	skipLinkedFolder skipReason = "link to a folder"
	skipStore        skipReason = "the store itself"
)

// survey finds the titles under the paths of a command line. It prints a line for each file
// that it refuses, and carries on.
type survey struct {
	anyBytes bool            // a bit rate was declared for unknown containers
	library  *server.Library // nil until the stores exist
	stores   []fs.FileInfo
	byName   map[string]source

	sources []source
	skipped map[skipReason][]string
	// failed is set once the user is not getting something that they asked for by name.
	failed bool
}

func newSurvey(anyBytes bool) *survey {
	return &survey{anyBytes: anyBytes, byName: make(map[string]source), skipped: make(map[skipReason][]string)}
}

// withSurvey surveys the command's arguments, and then runs use on its library. A missing store
// is created only once vet has accepted the survey.
func withSurvey(ctx context.Context, c *cli.Context, anyBytes bool, vet func(*survey) error, use func(*server.Library, *survey) error) error {
	stores, err := storePaths(c)
	if err != nil {
		return err
	}
	s := newSurvey(anyBytes)
	look := func() error {
		if err := s.run(ctx, c.Args().Slice(), stores); err != nil {
			return err
		}
		return vet(s)
	}
	creating := slices.ContainsFunc(stores, isMissing)
	if creating {
		if err := look(); err != nil {
			return err
		}
	}
	return withLibrary(c, server.LibraryOptions{Create: true}, func(library *server.Library) error {
		if s.library = library; !creating {
			if err := look(); err != nil {
				return err
			}
		}
		return use(library, s)
	})
}

func (s *survey) run(ctx context.Context, paths, stores []string) error {
	for _, store := range stores {
		if info, err := os.Stat(store); err == nil {
			s.stores = append(s.stores, info)
		}
	}
	for _, path := range paths {
		info, err := os.Stat(path)
		file := source{path: path, name: filepath.Base(path), info: info, named: true}
		if err == nil && info.IsDir() {
			err = s.walk(ctx, path, "")
		} else if err == nil {
			err = s.consider(file)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			s.refuse(file, err)
		}
	}
	return nil
}

func (s *survey) walk(ctx context.Context, folder, namePrefix string) error {
	entries, err := os.ReadDir(folder)
	for _, entry := range entries {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		file := source{path: filepath.Join(folder, entry.Name()), name: path.Join(namePrefix, entry.Name())}
		reason, err := s.visit(ctx, entry, file)
		if reason != "" {
			s.skipped[reason] = append(s.skipped[reason], file.name)
		} else if err != nil && ctx.Err() == nil {
			s.refuse(file, err)
		}
	}
	return err
}

func (s *survey) visit(ctx context.Context, entry fs.DirEntry, file source) (_ skipReason, err error) {
	if strings.HasPrefix(entry.Name(), ".") {
		return skipHidden, nil
	}
	if entry.IsDir() {
		return "", s.walk(ctx, file.path, file.name)
	}
	if file.info, err = os.Stat(file.path); err != nil {
		return "", err
	}
	if file.info.IsDir() {
		return skipLinkedFolder, nil // it may lead in a circle
	}
	switch err := s.consider(file); {
	case errors.Is(err, server.ErrNotVideo):
		return skipNotVideo, nil
	case errors.Is(err, server.ErrEmpty):
		return skipEmpty, nil
	case errors.Is(err, errSpecialFile):
		return skipSpecial, nil
	case errors.Is(err, errIsStore):
		return skipStore, nil
	default:
		return "", err
	}
}

// consider takes a file as a source, or says why not.
func (s *survey) consider(file source) (err error) {
	if slices.ContainsFunc(s.stores, func(store fs.FileInfo) bool { return os.SameFile(store, file.info) }) {
		return errIsStore
	}
	if !file.info.Mode().IsRegular() {
		return errSpecialFile
	}
	if err := s.sniff(file); err != nil {
		return err
	}
	if file.name, err = server.CleanName(file.name); err != nil {
		return err
	}
	if other, ok := s.byName[file.name]; ok {
		if os.SameFile(other.info, file.info) {
			return nil
		}
		return fmt.Errorf("%q: %w by %s", file.name, server.ErrNameTaken, other.path)
	}
	s.byName[file.name] = file
	s.sources = append(s.sources, file)
	return nil
}

func (s *survey) sniff(file source) error {
	// A large library starts without reading any of the files that it already has.
	if s.library != nil {
		if title, err := s.library.Title(file.name); err == nil && file.isUnchangedSince(title) {
			return nil
		}
	}
	f, err := file.open()
	if err != nil {
		return err
	}
	defer f.Close()
	r := bufio.NewReader(f)
	start, err := r.Peek(512)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	kind, _, _ := strings.Cut(http.DetectContentType(start), "/")
	err = server.Sniff(r)
	// A declared bit rate is not meant for the subtitles and pictures beside a video.
	if errors.Is(err, server.ErrNotVideo) && s.anyBytes && (file.named || (kind != "text" && kind != "image")) {
		return nil
	}
	return err
}

func (s *survey) refuse(file source, err error) {
	printError(fileError(file.path, err))
	s.failed = s.failed || file.named || errors.Is(err, server.ErrNameTaken)
}

// skipSummary is one line on what was passed over, or "".
func (s *survey) skipSummary() string {
	const examples = 3
	var parts []string
	for reason, names := range s.skipped {
		shown := strings.Join(names[:min(len(names), examples)], ", ")
		if len(names) > examples {
			shown += fmt.Sprintf(" and %d more", len(names)-examples)
		}
		parts = append(parts, fmt.Sprintf("%s (%s)", shown, reason))
	}
	slices.Sort(parts)
	return strings.Join(parts, "; ")
}

func (s *survey) noteSkipped() {
	if summary := s.skipSummary(); summary != "" {
		note("Skipped %s.", summary)
	}
}

// noVideo is the error for paths that gave no source at all.
func (s *survey) noVideo(paths []string) error {
	if s.failed {
		return errReported
	}
	err := fmt.Errorf("%s: no video found", strings.Join(paths, ", "))
	if summary := s.skipSummary(); summary != "" {
		return fmt.Errorf("%w; skipped %s", err, summary)
	}
	return err
}
