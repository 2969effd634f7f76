package admin

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
)

type titlePage struct {
	Titles []Title `json:"titles"`
	Next   string  `json:"next,omitzero"`
}

func (h *Handler) listTitles(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	after, limit, err := parsePage(query)
	if err != nil {
		return err
	}
	titles, more := h.library.Page(after, query.Get("q"), limit)
	page := titlePage{Titles: append([]Title{}, titles...)}
	if more {
		page.Next = cursorAfter(titles[len(titles)-1].Name)
	}
	writeJSON(w, http.StatusOK, page)
	return nil
}

func (h *Handler) getTitle(w http.ResponseWriter, r *http.Request) error {
	title, err := h.library.Title(r.PathValue("name"))
	if err != nil {
		return err
	}
	switch algorithm := r.URL.Query().Get("digest"); algorithm {
	case "":
	case "sha256":
		digest := sha256.New()
		if err := h.library.Export(r.Context(), title.Name, digest); err != nil {
			return err
		}
		title.SHA256 = hex.EncodeToString(digest.Sum(nil))
	default:
		return errorf(BadRequest, "digest=%q: must be sha256", algorithm)
	}
	writeJSON(w, http.StatusOK, title)
	return nil
}

func (h *Handler) deleteTitle(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	if err := h.library.Remove(name); err != nil {
		return err
	}
	h.logger.Info("removed", "title", name, "by", r.RemoteAddr)
	w.WriteHeader(http.StatusNoContent)
	return nil
}

type storeList struct {
	Stores []Store `json:"stores"`
}

func (h *Handler) listStores(w http.ResponseWriter, _ *http.Request) error {
	writeJSON(w, http.StatusOK, storeList{h.library.Stores()})
	return nil
}
