/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "words.h"

#include <string.h>
#include <strings.h>

#define BLANKS " \t\r\n\f\v"

/* The length of the mark or space at `at` that nobody can see, or 0 if there is none. */
static size_t
invisible_length(const char *at)
{
	static const char *const invisibles[] = {"\ufeff", "\u00a0", "\u200b",
						 "\u202f", "\u3000", NULL};

	for (const char *const *invisible = invisibles; *invisible != NULL; invisible++) {
		if (strncmp(at, *invisible, strlen(*invisible)) == 0)
			return strlen(*invisible);
	}
	return 0;
}

bool
word_has_blank(const char *word)
{
	while (*word != '\0' && strchr(BLANKS, *word) == NULL && invisible_length(word) == 0)
		word++;
	return *word != '\0';
}

static bool
is_escape(const char *at)
{
	return at[0] == '\\' && (at[1] == '"' || at[1] == '\\');
}

/* The closing quote of the word at `at`, or NULL if it is not a quoted one. */
static char *
find_closing_quote(char *at)
{
	if (*at++ != '"')
		return NULL;
	while (*at != '\0' && *at != '"')
		at += is_escape(at) ? 2 : 1;
	if (*at != '"')
		return NULL;
	return strcspn(at + 1, BLANKS) == 0 || invisible_length(at + 1) != 0 ? at : NULL;
}

/* Make a string of the word at `word`. Return what follows it. */
static char *
end_word(char *word)
{
	char *closing = find_closing_quote(word), *to = word, *end;

	if (closing == NULL) {
		end = word + strcspn(word, BLANKS);
		if (*end != '\0')
			*end++ = '\0';
		return end;
	}
	for (const char *from = word + 1; from < closing; from++) {
		from += is_escape(from);
		*to++ = *from;
	}
	*to = '\0';
	return closing + 1;
}

bool
words_split(char *text, struct words *words)
{
	*words = (struct words){0};
	for (text += strspn(text, BLANKS); *text != '\0' && *text != '#';
	     text += strspn(text, BLANKS)) {
		if (words->count == MAX_WORDS)
			return false;
		words->list[words->count++] = text;
		text = end_word(text);
	}
	return true;
}

void
words_write(FILE *file, const char *word)
{
	if (word[0] != '\0' && word[0] != '#' && word[0] != '"' && !word_has_blank(word)) {
		fputs(word, file);
		return;
	}
	fputc('"', file);
	for (; *word != '\0'; word++)
		fprintf(file, *word == '"' || *word == '\\' ? "\\%c" : "%c", *word);
	fputc('"', file);
}

bool
word_is(const char *word, const char *keyword)
{
	return strcasecmp(word, keyword) == 0;
}

/* RFC 3629, 3: no longer form than needed, no surrogate, and nothing beyond U+10FFFF. */
unsigned int
utf8_length(const char *text)
{
	static const unsigned int least[] = {0, 0, 0x80, 0x800, 0x10000};
	const unsigned char *bytes = (const unsigned char *)text;
	const unsigned int length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
	unsigned int code = bytes[0] & (0xff >> length);

	if (bytes[0] < 0xc0)
		return bytes[0] != 0 && bytes[0] < 0x80;
	for (unsigned int i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (bytes[i] & 0x3f);
	}
	return code >= least[length] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff) ?
		       length :
		       0;
}

void
blank_invisibles(char *line)
{
	for (char *at = line; *at != '\0'; at++) {
		const bool starts_word = at == line || strchr(BLANKS, at[-1]) != NULL;
		char *closing = starts_word ? find_closing_quote(at) : NULL;

		if (closing != NULL)
			at = closing;
		else
			memset(at, ' ', invisible_length(at));
	}
}
