package core

import "github.com/spindle-vod/spindle/admission"

// A transaction gathers new plans and puts them to the ledger as one change.
// There is one per core, reused; begin discards what was not committed.
type transaction struct {
	core          *Core
	serial        uint64
	feeds         []*feed
	release, book []admission.Curve

	viewer *Viewer // whose share changes, if anyone's
	share  share
	loan   loan
}

func (c *Core) begin() *transaction {
	tx := &c.tx
	tx.core, tx.viewer = c, nil
	tx.serial++
	tx.feeds, tx.release, tx.book = tx.feeds[:0], tx.release[:0], tx.book[:0]
	return tx
}

// edit returns a draft of a feed's plan, starting from the present.
func (tx *transaction) edit(f *feed) *plan {
	if f.draftOf == tx.serial {
		return &f.draft
	}
	now := tx.core.round
	f.draftOf, f.draft = tx.serial, f.plan
	tx.feeds = append(tx.feeds, f)
	if f.booked {
		d := &f.draft
		d.since, d.firstRead = now, max(d.firstRead, now+1)
		d.floor, d.held = f.window.Tail(), f.plan.head(now)
		d.offered = max(f.offered, d.floor)
	}
	return &f.draft
}

func (tx *transaction) replaceShare(v *Viewer, s share) {
	tx.viewer, tx.share = v, s
	if v.feed != nil {
		tx.release = append(tx.release, &v.share)
	}
	tx.book = append(tx.book, &tx.share)
}

func (tx *transaction) borrow(l loan) {
	tx.loan = l
	tx.book = append(tx.book, &tx.loan)
}

// commit makes the drafts the plans, if the ledger accepts them on these terms.
func (tx *transaction) commit(terms admission.Change) (admission.Refusal, bool) {
	for _, f := range tx.feeds {
		f.draft.seal()
		switch {
		case !f.booked:
			tx.book = append(tx.book, &f.draft)
		case f.plan.readsLike(&f.draft):
			f.tailChange = tailChange{&f.plan, &f.draft}
			tx.book = append(tx.book, &f.tailChange)
		default:
			tx.release, tx.book = append(tx.release, &f.plan), append(tx.book, &f.draft)
		}
	}
	terms.Release, terms.Book = tx.release, tx.book
	refusal, ok := tx.core.ledger.Apply(terms)
	if !ok {
		return refusal, false
	}
	for _, f := range tx.feeds {
		f.plan = f.draft
		if !f.booked {
			tx.core.register(f)
		}
	}
	if tx.viewer != nil {
		tx.viewer.share = tx.share
	}
	return refusal, true
}

// giveBack takes a curve off the books.
func (c *Core) giveBack(curve admission.Curve) {
	tx := c.begin()
	tx.release = append(tx.release, curve)
	tx.commit(admission.Change{Priority: admission.Forced})
}
