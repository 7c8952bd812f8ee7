//go:build gc && !purego

#include "textflag.h"

// With no frame of its own, BP is still the caller's frame pointer.
TEXT ·ReturnAddress(SB), NOSPLIT|NOFRAME, $0-8
	MOVQ 8(BP), AX
	MOVQ AX, ret+0(FP)
	RET
