// Package ringhost lets package server join a store.Ring to a mailbox.Host, without a
// method for that in the public API.
package ringhost

import (
	"io"

	"github.com/titanicmq/titanic/internal/mailbox"
)

// Join lets a Host commit the changes of ring, which must be a *store.Ring. Package
// store sets it when it is initialized.
var Join func(ring io.Closer, host *mailbox.Host)
