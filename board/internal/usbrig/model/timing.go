package model

// The model has no clock. Its time passes in the driver's accesses to the registers, and
// a transaction on the bus takes so long beside those that all which was under way is done by then.
type timing struct {
	later []func() // what has been started, in order
	delay int      // how many more accesses the first of those takes
	hung  bool

	// While the controller is between two descriptors, it clears the tripwire for adding one,
	// and these bits of ENDPTSTAT are wrong.
	unsteady    uint32
	unsteadyFor int
	// misled is an endpoint that seemed to be running when the driver looked, but had stopped before its last link.
	misled *endpoint

	unstallFor int // for how many more accesses the stall of endpoint 0 is cleared
}

// longestDelay is in accesses.
const longestDelay = 4

// chance reports whether a hazard that comes once in so many times comes now.
func (c *Controller) chance(oneIn int) bool {
	return c.config.Hazards != nil && c.config.Hazards.IntN(oneIn) == 0
}

func (c *Controller) someDelay() int {
	if c.config.Hazards == nil {
		return 0
	}
	return c.config.Hazards.IntN(longestDelay + 1)
}

// start has the controller do something, after what it is doing already.
func (c *Controller) start(action func()) {
	if len(c.later) == 0 {
		c.delay = 1 + c.someDelay() // so no driver finds it done at the first look
	}
	c.later = append(c.later, action)
}

// tick comes before each access to a register.
func (c *Controller) tick() {
	c.unstallFor = max(0, c.unstallFor-1)
	c.unsteadyFor = max(0, c.unsteadyFor-1)
	if c.unsteadyFor == 0 {
		c.unsteady = 0
	}
	if c.delay == 0 {
		c.finishStarted()
	} else {
		c.delay--
	}
	if c.unsteady != 0 {
		c.command &^= addTripwire
	}
}

// settle comes before each transaction on the bus.
func (c *Controller) settle() {
	c.unsteady, c.unstallFor = 0, 0
	c.finishStarted()
}

func (c *Controller) finishStarted() {
	for len(c.later) > 0 && !c.hung {
		action := c.later[0]
		c.later = c.later[1:]
		action()
	}
}

// beUnsteady begins the moment in which an endpoint's bit in ENDPTSTAT may be the opposite of the truth.
func (c *Controller) beUnsteady(e *endpoint) {
	c.command &^= addTripwire
	if c.chance(2) {
		c.unsteady |= e.bit()
		c.unsteadyFor = 2 * c.someDelay()
	}
}
