package blockstore_test

import (
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"github.com/spindle-vod/spindle/blockstore"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	folder, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(folder)

	path := filepath.Join(folder, "films.store")
	check(blockstore.Format(path, blockstore.FormatOptions{Growable: true}))
	store, err := blockstore.Open(path, blockstore.Options{})
	check(err)
	defer store.Close()

	writer, err := store.Create("greeting", blockstore.CreateOptions{})
	check(err)
	defer writer.Abort()
	_, err = io.WriteString(writer, "hello")
	check(err)
	_, err = writer.Commit(nil, nil)
	check(err)

	object, err := store.Acquire("greeting")
	check(err)
	defer object.Close()
	check(store.Remove("greeting")) // the handle reads on
	data, err := io.ReadAll(object.NewReader())
	check(err)
	fmt.Println(string(data), len(store.List()))
	// Output: hello 0
}
