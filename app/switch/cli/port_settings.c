/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "port_settings.h"

#include <inttypes.h>
#include <string.h>

#include "common/mac.h"
#include "common/report.h"
#include "parse.h"
#include "words.h"

int
check_port_name(const char *name)
{
	if (strlen(name) >= PORT_NAME_SIZE)
		return fail("a name may be %d bytes long, and '%s' is longer", PORT_NAME_SIZE - 1,
			    name);
	if (name[strspn(name, "0123456789")] == '\0' || name[0] == '-' || word_is(name, "all") ||
	    word_is(name, "none"))
		return fail(
			"'%s' cannot be a name, which must not look like a number, an option, 'all' or 'none'",
			name);
	for (const char *at = name; *at != '\0'; at += utf8_length(at)) {
		if (utf8_length(at) == 0)
			return fail(
				"a name must be in UTF-8; save the file, or set the terminal, as that");
		if ((unsigned char)*at < ' ' || *at == ',' || *at == '\x7f' || word_has_blank(at))
			return fail("a name must have no blank, comma or control character");
	}
	return 0;
}

static int
set_vlan(const char *value, struct port_settings *to)
{
	unsigned int vlan = 0;

	if (!word_is(value, "none") && parse_number("the VLAN", value, 1, MAX_VLAN, &vlan) != 0)
		return -1;
	to->policy.vlan_mode = vlan != 0 ? VLANS_ACCESS : VLANS_ALL;
	to->policy.vlan = vlan;
	to->policy.allowed = (struct vlan_set){0};
	return 0;
}

static int
set_trunk(const char *value, struct port_settings *to)
{
	to->policy.vlan_mode = VLANS_TRUNK;
	to->policy.vlan = 0;
	return parse_vlans(word_is(value, "all") ? "1-" RTE_STR(MAX_VLAN) : value,
			   &to->policy.allowed);
}

static int
set_native(const char *value, struct port_settings *to)
{
	unsigned int vlan = 0;

	if (to->policy.vlan_mode != VLANS_TRUNK)
		return fail("only a trunk has a native VLAN; give 'trunk VLANS' first");
	if (!word_is(value, "none") &&
	    parse_number("the native VLAN", value, 1, MAX_VLAN, &vlan) != 0)
		return -1;
	if (vlan != 0 && vlan_set_has(&to->policy.allowed, 0))
		return fail(
			"untagged frames cannot be both in VLAN %u and in none; take 0 off the list",
			vlan);
	to->policy.vlan = vlan;
	return 0;
}

static int
set_mac(const char *value, struct port_settings *to)
{
	to->policy.locked_mac = 0;
	return word_is(value, "any") ? 0 : parse_station(value, &to->policy.locked_mac);
}

static int
set_rate(const char *value, struct port_settings *to)
{
	to->policy.rate = 0;
	return word_is(value, "none") ? 0 : parse_rate(value, &to->policy.rate);
}

static int
set_broadcast(const char *value, struct port_settings *to)
{
	to->policy.flood_rate = 0;
	if (word_is(value, "none"))
		return 0;
	return parse_number("the frames a second", value, 1, 100000000, &to->policy.flood_rate);
}

static int
set_mirror(const char *value, struct port_settings *to)
{
	to->policy.mirror = NO_PORT;
	to->mirror = word_is(value, "none") ? NULL : value;
	return 0;
}

static int
set_name(const char *value, struct port_settings *to)
{
	to->name = word_is(value, "none") ? "" : value;
	return word_is(value, "none") ? 0 : check_port_name(value);
}

static int
set_number(const char *value, struct port_settings *to)
{
	return parse_number("the port's number", value, 0, MAX_PORTS - 1, &to->number);
}

static int
set_guest_offloads(const char *value, struct port_settings *to)
{
	if (!word_is(value, "on") && !word_is(value, "off"))
		return fail("guest-offloads must be on or off, not '%s'", value);
	to->policy.guest_offloads = word_is(value, "on") ? OFFLOADS_ON : OFFLOADS_OFF;
	return 0;
}

static const struct key {
	const char *word;
	int (*set)(const char *value, struct port_settings *to);
} keys[] = {
	{"vlan", set_vlan},	{"trunk", set_trunk},
	{"native", set_native}, {"mac", set_mac},
	{"rate", set_rate},	{"broadcast", set_broadcast},
	{"mirror", set_mirror}, {"name", set_name},
	{"number", set_number}, {"guest-offloads", set_guest_offloads},
};

int
port_settings_parse(char **words, struct port_settings *to)
{
	for (; *words != NULL; words++) {
		const struct key *key = keys;

		if (word_is(*words, "up") || word_is(*words, "down")) {
			to->policy.down = word_is(*words, "down");
			continue;
		}
		while (key < keys + RTE_DIM(keys) && !word_is(*words, key->word))
			key++;
		if (key == keys + RTE_DIM(keys))
			return fail("'%s' is not a setting of a port; see 'help port'", *words);
		if (*++words == NULL)
			return fail("a value must follow '%s'", key->word);
		if (key->set(*words, to) != 0)
			return -1;
	}
	return 0;
}

static void
write_vlans(FILE *file, const struct vlan_set *set)
{
	char separator = ' ';

	for (unsigned int vlan = 0; vlan <= MAX_VLAN; vlan++) {
		const unsigned int first = vlan;

		if (!vlan_set_has(set, vlan))
			continue;
		while (vlan < MAX_VLAN && vlan_set_has(set, vlan + 1))
			vlan++;
		fprintf(file, "%c%u", separator, first);
		if (vlan != first)
			fprintf(file, "-%u", vlan);
		separator = ',';
	}
}

static void
write_rate(FILE *file, uint64_t rate)
{
	const char *unit = "k";

	for (rate /= 1000; rate % 1000 == 0 && *unit != 'G'; rate /= 1000)
		unit = *unit == 'k' ? "M" : "G";
	fprintf(file, " rate %" PRIu64 "%s", rate, unit);
}

void
port_settings_write(FILE *file, const struct port_policy *policy)
{
	if (policy->vlan_mode == VLANS_TRUNK) {
		fprintf(file, " trunk");
		write_vlans(file, &policy->allowed);
	}
	if (policy->vlan != 0)
		fprintf(file, " %s %u", policy->vlan_mode == VLANS_TRUNK ? "native" : "vlan",
			policy->vlan);
	if (policy->locked_mac != 0)
		fprintf(file, " mac %s", mac_format(policy->locked_mac).text);
	if (policy->rate != 0)
		write_rate(file, policy->rate);
	if (policy->flood_rate != 0)
		fprintf(file, " broadcast %u", policy->flood_rate);
	if (policy->guest_offloads != OFFLOADS_AS_CREATED)
		fprintf(file, " guest-offloads %s",
			policy->guest_offloads == OFFLOADS_ON ? "on" : "off");
	if (policy->down)
		fprintf(file, " down");
}
