package soc

import (
	"io"
	"sync"

	"github.com/usbarmory/tamago/soc/nxp/imx6ul"
	"github.com/usbarmory/tamago/soc/nxp/uart"

	"github.com/kyu-os/kyu/internal/mmio"
	"github.com/kyu-os/kyu/internal/yield"
)

const uart1Line = imx6ul.BASE_IRQ + 26 // the others follow it

// A console is a serial port.
type console struct {
	port             *uart.UART
	line             *Line
	reading, writing sync.Mutex
}

// Console returns a serial port whose reads sleep.
func Console(port *uart.UART) io.ReadWriter {
	registers := mmio.Registers(port.Base)
	registers.Write(uart.UARTx_UCR1, registers.Read(uart.UARTx_UCR1)|1<<uart.UCR1_RRDYEN)
	return &console{port: port, line: NewLine(uart1Line + port.Index - 1)}
}

func (c *console) Read(p []byte) (n int, _ error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	for n < len(p) {
		if b, ok := c.port.Rx(); ok {
			p[n] = b
			n++
		} else if n > 0 {
			break
		} else {
			c.line.Wait()
		}
	}
	return n, nil
}

func (c *console) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	for _, b := range p {
		c.port.Tx(b) // it spins while the FIFO is full
		yield.IfDue()
	}
	return len(p), nil
}
