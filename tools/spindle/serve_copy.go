package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spindle-vod/spindle/server"
)

// copyPlan is the sources that a library lacks.
type copyPlan struct {
	sources   []source
	changed   int   // how many of them replace a title
	copyBytes int64 // in all
	needBytes int64 // of free space, at the peak
}

// copyWhatIsNew brings the library up to date with a survey. It never removes a title, and
// replaces one only from the file that it came from.
func copyWhatIsNew(ctx context.Context, library *server.Library, found *survey) error {
	plan, err := planCopy(ctx, library, found)
	if err != nil {
		return err
	}
	var paths []string
	var roomBytes int64
	for _, store := range library.Stores() {
		paths, roomBytes = append(paths, store.Path), roomBytes+store.RoomBytes
	}
	where := strings.Join(paths, ", ")
	if plan.needBytes > roomBytes {
		return fmt.Errorf("store %s: not enough free space: copying %s needs %s, and there is room for %s; free some, or give another --store",
			where, count(len(plan.sources), "file"), size(plan.needBytes), size(roomBytes))
	}
	found.noteSkipped()
	if len(plan.sources) == 0 {
		if len(found.sources)+len(found.skipped) > 0 {
			note("Nothing new to copy into %s.", where)
		}
		return nil
	}
	note("Copying %s (%d new, %d changed, %s) into %s, which has room for %s.",
		count(len(plan.sources), "file"), len(plan.sources)-plan.changed, plan.changed, size(plan.copyBytes), where, size(roomBytes))

	for _, file := range plan.sources {
		old, _ := library.Title(file.name) // a new title has no copies to keep up
		_, err := copyIn(ctx, library, file, server.AddOptions{Replace: true, Copies: old.Copies})
		switch {
		case err == nil:
			note("Copied %s (%s).", file.name, size(file.info.Size()))
		case ctx.Err() != nil:
			return ctx.Err()
		case file.named || !isFaultOfFile(err):
			return fileError(file.path, err)
		default:
			found.refuse(file, err)
		}
	}
	return nil
}

func planCopy(ctx context.Context, library *server.Library, found *survey) (copyPlan, error) {
	var plan copyPlan
	var overlapBytes int64 // an old version keeps its space until the new one is whole
	for _, file := range found.sources {
		newBytes := file.info.Size()
		old, err := library.Title(file.name)
		switch {
		case err != nil:
			plan.needBytes += newBytes
		case isCopyOf(ctx, library, old, file):
			continue
		case ctx.Err() != nil:
			return copyPlan{}, ctx.Err()
		case old.SourceID != file.id():
			err := fileError(file.path, fmt.Errorf("%q: %w by a title from another file; spindle add --replace replaces it", file.name, server.ErrNameTaken))
			if file.named {
				return copyPlan{}, err
			}
			printError(err)
			continue
		default:
			plan.changed++
			plan.needBytes += max(0, newBytes-old.SizeBytes) * int64(old.Copies)
			overlapBytes = max(overlapBytes, min(newBytes, old.SizeBytes)*int64(old.Copies))
		}
		plan.sources = append(plan.sources, file)
		plan.copyBytes += newBytes
	}
	plan.needBytes += overlapBytes
	return plan, nil
}
