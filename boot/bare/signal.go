//go:build linux && arm

package bare

import (
	"math/bits"
	"syscall"
	"unsafe"
)

const (
	signalCount = 64

	handlerDefault = 0
	handlerIgnore  = 1

	maskBlock   = 0
	maskUnblock = 1
	maskSet     = 2

	stackDisabled = 2

	codeFromThread = -6   // SI_TKILL
	codeFromKernel = 0x80 // SI_KERNEL
)

type signalSet uint64

func setOf(s syscall.Signal) signalSet { return 1 << uint(s-1) }

// These have Linux's layout.
type (
	signalAction struct {
		handler uintptr
		_       [2]uintptr // flags and restorer: Go always asks for the signal stack and full information
		blocks  signalSet
	}
	signalStack struct{ base, flags, size uintptr }
	signalInfo  struct {
		signal  syscall.Signal
		_, code int32
		address uintptr
	}
	signalContext struct {
		_            [8]uintptr
		r            [16]uintptr
		status       uintptr
		faultAddress uintptr
	}
)

// A signalFrame is on the stack while a handler runs. The handler may change the context's registers.
type signalFrame struct {
	info        signalInfo
	context     signalContext
	interrupted frame
	blocked     signalSet
}

var signalActions [signalCount + 1]signalAction

func (t *thread) canHandle(s syscall.Signal) bool {
	return signalActions[s].handler > handlerIgnore && t.blockedSignals&setOf(s) == 0
}

func (t *thread) deliverPendingSignal() {
	s := syscall.Signal(bits.TrailingZeros64(uint64(t.pendingSignals&^t.blockedSignals)) + 1)
	t.pendingSignals &^= setOf(s)
	switch {
	case t.canHandle(s) && s == syscall.SIGPROF:
		t.enterHandler(signalInfo{signal: s, code: codeFromKernel})
	case t.canHandle(s):
		t.enterHandler(signalInfo{signal: s, code: codeFromThread})
	case signalActions[s].handler == handlerDefault && s != syscall.SIGURG:
		exit("killed by signal ", uintptr(s))
	}
}

func (t *thread) enterHandler(info signalInfo) {
	sp := t.r[regSP]
	if stack := t.signalStack; stack.size != 0 && sp-stack.base >= stack.size {
		sp = stack.base + stack.size
	}
	sp = (sp - unsafe.Sizeof(signalFrame{})) &^ 7
	f := at[signalFrame](sp)
	f.info, f.interrupted, f.blocked = info, t.frame, t.blockedSignals
	f.context = signalContext{r: t.r, status: t.status, faultAddress: info.address}

	action := &signalActions[info.signal]
	t.blockedSignals |= action.blocks | setOf(info.signal)
	t.r[0], t.r[1], t.r[2] = uintptr(info.signal), addressOf(&f.info), addressOf(&f.context)
	t.r[regSP], t.r[regLR], t.r[regPC], t.status = sp, image.signalReturn, action.handler, modeSystem
}

func (t *thread) leaveHandler() uintptr {
	f := at[signalFrame](t.r[regSP])
	t.frame, t.blockedSignals = f.interrupted, f.blocked
	t.r = f.context.r
	return t.r[0]
}

func sigaction(signal, action, old uintptr) uintptr {
	if signal == 0 || signal > signalCount {
		return failure(syscall.EINVAL)
	}
	exchange(&signalActions[signal], action, old)
	return 0
}

func sigaltstack(t *thread, stack, old uintptr) uintptr {
	if t.signalStack.size == 0 {
		t.signalStack.flags = stackDisabled
	}
	exchange(&t.signalStack, stack, old)
	if t.signalStack.flags&stackDisabled != 0 {
		t.signalStack.size = 0
	}
	return 0
}

func sigprocmask(t *thread, how, set, old uintptr) uintptr {
	given := t.blockedSignals
	exchange(&given, set, old)
	switch {
	case set == 0:
	case how == maskBlock:
		t.blockedSignals |= given
	case how == maskUnblock:
		t.blockedSignals &^= given
	case how == maskSet:
		t.blockedSignals = given
	default:
		return failure(syscall.EINVAL)
	}
	return 0
}

// exchange copies a setting to the address old and replaces it from the address next; either may be 0.
func exchange[T signalAction | signalStack | signalSet](setting *T, next, old uintptr) {
	previous := *setting
	if next != 0 {
		*setting = *at[T](next)
	}
	if old != 0 {
		*at[T](old) = previous
	}
}

func kill(id, signal uintptr) uintptr {
	if id == 0 || id > maxThreads || threads[id-1].state == unused {
		return failure(syscall.ESRCH)
	}
	if signal == 0 || signal > signalCount {
		return failure(syscall.EINVAL)
	}
	t, set := &threads[id-1], setOf(syscall.Signal(signal))
	t.pendingSignals |= set
	if t.waiting() && t.blockedSignals&set == 0 {
		t.wake(failure(syscall.EINTR))
		shareProcessor()
	}
	return 0
}
