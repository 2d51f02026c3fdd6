/* Takes Go's constructor off the list that the loader runs, for runtime.c to call. */
SECTIONS
{
    .go_constructor : ALIGN(8)
    {
        HIDDEN(go_constructor = .);
        KEEP(*/go.o(.init_array))
    }
}
INSERT BEFORE .init_array;

ASSERT(SIZEOF(.go_constructor) == 8, "expected exactly one constructor in Go's go.o")
