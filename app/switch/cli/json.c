/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "json.h"

#include "words.h"

void
json_string(FILE *file, const char *text)
{
	if (text == NULL) {
		fputs("null", file);
		return;
	}
	fputc('"', file);
	while (*text != '\0') {
		const unsigned int length = utf8_length(text);

		if (length == 0)
			fputs("\\ufffd", file);
		else if (*text == '"' || *text == '\\')
			fprintf(file, "\\%c", *text);
		else if ((unsigned char)*text < ' ')
			fprintf(file, "\\u%04x", *text);
		else
			fwrite(text, 1, length, file);
		text += length != 0 ? length : 1;
	}
	fputc('"', file);
}
