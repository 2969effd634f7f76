package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server"
)

const (
	// maxReplyBytes holds a full page of the longest names, however they are escaped.
	maxReplyBytes = 16 << 20
	// firstReplyWait bounds the wait for a port that accepts and then says nothing.
	firstReplyWait = 30 * time.Second
)

func serverFlag() cli.Flag {
	return &cli.StringFlag{Name: "server", Usage: "work through the admin port at `URL` of a running server, and not on a store"}
}

// usesServer chooses between --server and --store. As everywhere, a flag wins over a variable.
func usesServer(c *cli.Context) (bool, error) {
	address, stores := c.String("server"), c.StringSlice("store")
	serverVariable, hasServerVariable := os.LookupEnv("SPINDLE_SERVER")
	if address == "" {
		if c.IsSet("server") && (!hasServerVariable || serverVariable != "") {
			return false, errors.New("--server: the URL is empty")
		}
		return false, nil
	}
	serverIsFlag, storeIsFlag := address != serverVariable, !slices.Equal(stores, []string{os.Getenv("SPINDLE_STORE")})
	switch {
	case len(stores) == 0 || (!storeIsFlag && stores[0] == ""):
		return true, nil
	case serverIsFlag == storeIsFlag:
		return false, errors.New("give --server or --store, not both")
	}
	return serverIsFlag, nil
}

// localOrRemote makes the action of a command that takes --server.
func localOrRemote(leastArgs, mostArgs int, local cli.ActionFunc, remote func(context.Context, *cli.Context, *remoteLibrary) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := wantArgs(c, leastArgs, mostArgs); err != nil {
			return err
		}
		isRemote, err := usesServer(c)
		if err != nil {
			return err
		}
		if !isRemote {
			return suggestServer(local(c))
		}
		token, err := adminToken(c)
		if err != nil {
			return err
		}
		ctx, stop := interruptible(c)
		defer stop()
		library, err := connect(ctx, c.String("server"), token)
		if err != nil {
			return err
		}
		return remote(ctx, c, library)
	}
}

func suggestServer(err error) error {
	if errors.Is(err, blockstore.ErrInUse) {
		return fmt.Errorf("%w; if a server has it, go through its admin port with --server http://%s", err, defaultAdminAddress)
	}
	return err
}

// remoteLibrary is the library of a running server, reached through its admin port.
type remoteLibrary struct {
	base   *url.URL
	token  string
	client *http.Client
	// stores are as they were at connect.
	stores []server.StoreInfo
}

// connect asks for the stores, so that a wrong address or token is one error and not one a file.
func connect(ctx context.Context, address, token string) (*remoteLibrary, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || (base.Scheme != "http" && base.Scheme != "https") || base.Host == "" || base.User != nil || base.RawQuery != "" {
		return nil, fmt.Errorf("--server: not the URL of an admin port; write it like http://%s", defaultAdminAddress)
	}
	base.Path, base.RawPath, base.Fragment = strings.TrimSuffix(base.Path, "/"), "", ""
	// A redirect is not followed, so the token and the titles go only where the user said.
	client := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	library := &remoteLibrary{base: base, token: token, client: client}

	ctx, cancel := context.WithTimeoutCause(ctx, firstReplyWait, fmt.Errorf("no answer in %v", firstReplyWait))
	defer cancel()
	reply, err := call[struct{ Stores []server.StoreInfo }](library, library.request(ctx, http.MethodGet, "stores", nil))
	if err == nil && len(reply.Stores) == 0 {
		err = library.failure(errNotAdminPort)
	}
	library.stores = reply.Stores
	return library, err
}

func (l *remoteLibrary) request(ctx context.Context, method, route string, query url.Values) *http.Request {
	target := *l.base
	target.Path, target.RawQuery = target.Path+"/api/v1/"+route, query.Encode()
	// The client honours Expect only in a request that says HTTP/1.1.
	request := &http.Request{Method: method, URL: &target, ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}}
	if l.token != "" {
		request.Header.Set("Authorization", "Bearer "+l.token)
	}
	return request.WithContext(ctx)
}

var (
	errNotAdminPort = errors.New("it does not answer as Spindle's admin port does")
	errServerBusy   = errors.New("the server is busy")
)

// remoteError is a server's refusal. It matches the error that a local library would give.
type remoteError struct {
	Code    string `json:"code"`
	Message string `json:"error"`
}

var errorOfCode = map[string]error{
	"not_found":  server.ErrNotFound,
	"name_taken": server.ErrNameTaken,
	"bad_name":   server.ErrBadName,
	"bad_source": server.ErrBadSource,
	"store_full": blockstore.ErrFull,
	"busy":       errServerBusy,
}

func (e remoteError) Error() string { return e.Message }
func (e remoteError) Unwrap() error { return errorOfCode[e.Code] }

func call[Reply any](l *remoteLibrary, request *http.Request) (reply Reply, _ error) {
	response, err := l.client.Do(request)
	if err != nil {
		return reply, l.failure(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	if err != nil {
		return reply, l.failure(err)
	}
	var refusal remoteError
	switch status := response.StatusCode; {
	case status == http.StatusNoContent, status/100 == 2 && json.Unmarshal(body, &reply) == nil:
		return reply, nil
	case status/100 == 3:
		err = fmt.Errorf("it redirects to %q, and redirects are not followed", response.Header.Get("Location"))
	case json.Unmarshal(body, &refusal) != nil || refusal.Code == "":
		err = fmt.Errorf("%w: %s", errNotAdminPort, response.Status)
		if status/100 == 5 || status == http.StatusRequestEntityTooLarge { // a server that is starting, or a proxy
			err = errors.New(response.Status)
		}
	case status == http.StatusUnauthorized:
		err = fmt.Errorf("%w; give --admin-token or --admin-token-file", refusal)
	case refusal.Unwrap() != nil:
		return reply, refusal
	default:
		err = refusal
	}
	return reply, l.failure(err)
}

// failure names the server once, without the request's own URL.
func (l *remoteLibrary) failure(err error) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	return fmt.Errorf("--server %s: %w", l.base, err)
}
