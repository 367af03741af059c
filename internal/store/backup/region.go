package backup

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
)

// A regionCopy brings one region of the target up to date. Its indexes count from the start of the region.
type regionCopy struct {
	*Client
	region               int64
	target, previous     disk.Disk
	inTarget, inPrevious fingerprints
	advance              func(blocks int64)
}

// run goes down the levels, looking only under the fingerprints that the host has no match for.
func (r *regionCopy) run(ctx context.Context) error {
	inMachine, unmatched := noFingerprints(), []int64{0}
	for level := topLevel; level >= 0; level-- {
		wanted := unmatched
		if level < topLevel {
			wanted = below(unmatched)
		}
		if err := r.fetchFingerprints(ctx, level, wanted, inMachine[level]); err != nil {
			return err
		}
		unmatched = nil
		for _, i := range wanted {
			matched, err := r.fillFromHost(level, i, inMachine[level][i])
			if err != nil {
				return err
			} else if !matched {
				unmatched = append(unmatched, i)
			}
		}
	}
	for _, i := range unmatched {
		r.noteChange(i, inMachine[0][i])
	}
	r.tops[r.region] = inMachine[topLevel][0]
	return r.fetchBlocks(ctx, unmatched, inMachine[0])
}

// noteChange is told the fingerprint that a block of the target is to have.
func (r *regionCopy) noteChange(index int64, fingerprint uint64) {
	addr := block.Addr(r.offset(index) / block.Size)
	if old := r.inPrevious[0][index]; old != 0 && old != fingerprint && addr >= commit.FirstBlock {
		r.Replaced.Add(addr)
	}
}

// below returns the indexes, one level down, of the fingerprints that those given are made of.
func below(indexes []int64) (children []int64) {
	for _, i := range indexes {
		for child := range int64(fanOut) {
			children = append(children, i*fanOut+child)
		}
	}
	return children
}

// fillFromHost gives the target the blocks under fingerprint i of a level, which must become want, if the host has them.
func (r *regionCopy) fillFromHost(level int, i int64, want uint64) (matched bool, err error) {
	var source []uint64 // the fingerprints of the blocks that the target gets
	first, count := i*blocksUnder(level), blocksUnder(level)
	switch want {
	case r.inTarget[level][i]:
		source = r.inTarget[0][first:][:count]
	case r.inPrevious[level][i]:
		source = r.inPrevious[0][first:][:count]
	case 0:
		source = make([]uint64, count)
	default:
		return false, nil
	}
	var toCopy, toClear []int64
	var inUse int64
	for j, fingerprint := range source {
		switch at := first + int64(j); {
		case fingerprint == r.inTarget[0][at]:
		case fingerprint == 0:
			toClear = append(toClear, at)
		default:
			toCopy = append(toCopy, at)
		}
		inUse += int64(min(fingerprint, 1))
		r.noteChange(first+int64(j), fingerprint)
	}
	defer r.advance(inUse)
	return true, cmp.Or(r.writeBlocks(toCopy, r.previous), r.writeBlocks(toClear, nil))
}

// writeBlocks gives the target some blocks of source or, for nil, zeros.
func (r *regionCopy) writeBlocks(indexes []int64, source disk.Disk) error {
	for _, s := range spans(indexes, transferBlocks) {
		buf := make([]byte, s.count*block.Size)
		if source != nil {
			if _, err := source.ReadAt(buf, r.offset(s.first)); err != nil {
				return err
			}
		}
		if _, err := r.target.WriteAt(buf, r.offset(s.first)); err != nil {
			return err
		}
	}
	return nil
}

// offset returns the place in the image of a block of the region.
func (r *regionCopy) offset(index int64) int64 { return (r.region*regionBlocks + index) * block.Size }

// fetchFingerprints asks the machine for some fingerprints of a level, and enters them in all.
func (r *regionCopy) fetchFingerprints(ctx context.Context, level int, indexes []int64, all []uint64) error {
	return concurrently(ctx, spans(indexes, requestSize/numberSize), func(s span) error {
		buf := make([]byte, s.count*numberSize)
		err := r.read(buf, fingerprintArea+level, (r.region*int64(len(all))+s.first)*numberSize)
		for i := range s.count {
			all[s.first+i] = le.Uint64(buf[i*numberSize:])
		}
		return err
	})
}

// fetchBlocks gives the target some blocks from the machine, whose fingerprints are among all.
func (r *regionCopy) fetchBlocks(ctx context.Context, indexes []int64, all []uint64) error {
	if n := len(indexes); n > 0 && r.offset(indexes[n-1]) >= r.Size() {
		return errors.New("the machine has fingerprints for blocks beyond its store")
	}
	distinct, repeats := r.findRepeats(indexes, all)
	err := concurrently(ctx, spans(distinct, requestSize/block.Size), func(s span) error {
		buf := make([]byte, s.count*block.Size)
		if err := r.read(buf, imageArea, r.offset(s.first)); err != nil {
			return err
		}
		_, err := r.target.WriteAt(buf, r.offset(s.first))
		r.advance(s.count)
		return err
	})
	if err != nil {
		return err
	}
	buf := make([]byte, block.Size)
	for _, i := range repeats {
		if _, err := r.target.ReadAt(buf, r.fetched[all[i]]); err != nil {
			return err
		}
		if r.hash.Of(buf) != all[i] { // the card has spoiled the first, and perhaps not this one
			if err := r.read(buf, imageArea, r.offset(i)); err != nil {
				return err
			}
		}
		if _, err := r.target.WriteAt(buf, r.offset(i)); err != nil {
			return err
		}
	}
	return nil
}

// findRepeats parts the blocks that must be fetched from those that are the same as one of them, or as an earlier one.
func (r *regionCopy) findRepeats(indexes []int64, all []uint64) (distinct, repeats []int64) {
	for _, i := range indexes {
		if len(r.fetched) < maxRemembered {
			if _, seen := r.fetched[all[i]]; seen {
				repeats = append(repeats, i)
				continue
			}
			r.fetched[all[i]] = r.offset(i)
		}
		distinct = append(distinct, i)
	}
	return distinct, repeats
}

// A span is neighbouring indexes.
type span struct{ first, count int64 }

// spans joins rising indexes into spans of at most longest.
func spans(indexes []int64, longest int64) (joined []span) {
	for _, i := range indexes {
		if n := len(joined); n > 0 && joined[n-1].first+joined[n-1].count == i && joined[n-1].count < longest {
			joined[n-1].count++
		} else {
			joined = append(joined, span{i, 1})
		}
	}
	return joined
}

// concurrently calls do for each span, inFlight at a time, and stops at the first error.
func concurrently(ctx context.Context, all []span, do func(span) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var running sync.WaitGroup
	places := make(chan struct{}, inFlight)
	for _, s := range all {
		places <- struct{}{}
		if ctx.Err() != nil {
			break
		}
		running.Go(func() {
			if err := do(s); err != nil {
				stop(err)
			}
			<-places
		})
	}
	running.Wait()
	return context.Cause(ctx)
}
