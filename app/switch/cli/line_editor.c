/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "line_editor.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define CONTROL(letter) ((letter)&0x1f)
#define ESCAPE '\033'
#define DELETE '\x7f'
#define HISTORY 64

static char line[MAX_LINE + 1];
static size_t cursor;
static bool overflowed;
/* The newest first. `recalled` counts how far back the line comes from. */
static char *history[HISTORY];
static unsigned int recalled;

/* The columns that part of the line takes up. */
static int
columns(size_t from, size_t to)
{
	static locale_t utf8;
	locale_t before;
	int total = 0;

	if (utf8 == NULL)
		utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	before = uselocale(utf8);
	while (from < to) {
		wchar_t character;
		const int length = mbtowc(&character, line + from, to - from);

		total += length > 0 && wcwidth(character) >= 0 ? wcwidth(character) : 1;
		from += length > 0 ? length : 1;
	}
	uselocale(before);
	return total;
}

static void
move_to(size_t place)
{
	if (place > cursor)
		fwrite(line + cursor, 1, place - cursor, stdout);
	else if (columns(place, cursor) != 0)
		printf("\033[%dD", columns(place, cursor));
	cursor = place;
}

/* The start of the character before the cursor, or after it. */
static size_t
neighbour(int step)
{
	size_t place = cursor;

	if (step < 0 ? place == 0 : line[place] == '\0')
		return place;
	do
		place += step;
	while (place > 0 && (line[place] & 0xc0) == 0x80);
	return place;
}

static size_t
word_start(void)
{
	size_t place = cursor;

	while (place > 0 && line[place - 1] == ' ')
		place--;
	while (place > 0 && line[place - 1] != ' ')
		place--;
	return place;
}

/* Put text in place of a part of the line, and the cursor behind it. */
static void
replace(size_t from, size_t to, const char *text)
{
	const size_t added = strlen(text), kept = strlen(line + to);

	if (from + added + kept > MAX_LINE) {
		overflowed = true;
		return;
	}
	move_to(from);
	memmove(line + from + added, line + to, kept + 1);
	/* NOLINTNEXTLINE(bugprone-not-null-terminated-result): it was moved with the rest. */
	memcpy(line + from, text, added);
	move_to(from + added + kept);
	if (to != from)
		fputs("\033[K", stdout);
	move_to(from + added);
}

void
editor_insert(const char *text)
{
	replace(cursor, cursor, text);
}

/* The terminal must get a character's bytes together, so they are collected first. */
static void
insert_byte(char byte)
{
	static char pending[5];

	if ((byte & 0xc0) != 0x80 || strlen(pending) == sizeof(pending) - 1)
		memset(pending, 0, sizeof(pending));
	pending[strlen(pending)] = byte;
	if (utf8_length(pending) != 0)
		editor_insert(pending);
}

static void
browse_history(bool back)
{
	if (back ? recalled == HISTORY || history[recalled] == NULL : recalled == 0)
		return;
	recalled += back ? 1 : -1;
	replace(0, strlen(line), recalled != 0 ? history[recalled - 1] : "");
}

/*
 * Turn the escape sequence of an arrow, Home, End or Delete into its control key. 0 for no key yet.
 */
static char
decode_key(char byte)
{
	static const char finals[] = "ABCDHF", keys[] = {CONTROL('p'), CONTROL('n'), CONTROL('f'),
							 CONTROL('b'), CONTROL('a'), CONTROL('e')};
	static char previous;
	const char before = previous;

	if (before == '\0' && byte != ESCAPE)
		return byte;
	/* ECMA-48, 5.4: after ESC [ come parameters, and then one final byte from @ on. */
	previous = byte < '@' || (before == ESCAPE && (byte == '[' || byte == 'O')) ? byte : '\0';
	if (previous != '\0' || before == ESCAPE || byte == '\0')
		return '\0';
	if (byte == '~')
		return before == '3' && line[cursor] != '\0' ? CONTROL('d') : '\0';
	return strchr(finals, byte) != NULL ? keys[strchr(finals, byte) - finals] : '\0';
}

static enum edit_result
press(char key)
{
	switch (key) {
	case '\t':
		return line[cursor] == '\0' ? EDIT_COMPLETE : EDIT_GOING_ON;
	case '?':
		return EDIT_EXPLAIN;
	case CONTROL('d'):
		if (line[0] == '\0')
			return EDIT_END_OF_INPUT;
		replace(cursor, neighbour(1), "");
		break;
	case CONTROL('h'):
	case DELETE:
		replace(neighbour(-1), cursor, "");
		break;
	case CONTROL('w'):
	case CONTROL('u'):
		replace(key == CONTROL('w') ? word_start() : 0, cursor, "");
		break;
	case CONTROL('k'):
		replace(cursor, strlen(line), "");
		break;
	case CONTROL('a'):
	case CONTROL('e'):
		move_to(key == CONTROL('a') ? 0 : strlen(line));
		break;
	case CONTROL('b'):
	case CONTROL('f'):
		move_to(neighbour(key == CONTROL('b') ? -1 : 1));
		break;
	case CONTROL('p'):
	case CONTROL('n'):
		browse_history(key == CONTROL('p'));
		break;
	default:
		if ((unsigned char)key >= ' ')
			insert_byte(key);
	}
	return EDIT_GOING_ON;
}

enum edit_result
editor_take(char byte, bool terminal)
{
	static char before;
	const bool ends_crlf = before == '\r' && byte == '\n';

	before = byte;
	if (ends_crlf)
		return EDIT_GOING_ON;
	if (byte == '\r' || byte == '\n')
		return EDIT_ENTERED;
	if (terminal)
		return press(decode_key(byte));
	editor_insert((char[]){byte, '\0'});
	return EDIT_GOING_ON;
}

void
editor_show(const char *prompt)
{
	printf("%s%s", prompt, line);
	cursor = strlen(line);
}

const char *
editor_line(void)
{
	return overflowed ? NULL : line;
}

void
editor_next_line(void)
{
	if (line[0] != '\0') {
		free(history[HISTORY - 1]);
		memmove(history + 1, history, sizeof(history) - sizeof(*history));
		history[0] = strdup(line);
	}
	line[0] = '\0';
	cursor = recalled = 0;
	overflowed = false;
}
