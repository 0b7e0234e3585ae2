-- A Wireshark dissector for cachemu's captures, by docs/wire.md. Filter fields are named after
-- the keys that `cachemu wire decode` prints.
--
--   tshark -X lua_script:scripts/wireshark/cachemu.lua -r edge.pcapng -Y 'cachemu.content == 7'
--
-- It runs on Lua 5.2 as well as 5.4, hence Wireshark's `bit` in place of operators.

local LABEL = "content:u64 size:u64 index:u16 k:u16 n:u16 checksum:u32 sha256:hash price:f64"
local TAGS = "tags.client:u32 tags.own:u64 tags.peer:u64 "
local NUMBERED = TAGS .. "packet:u64 sequence:u64 sent:u64 round_trip:u64 "
local GOP = "body.gop.stream:u32 body.gop.number:u32 "

-- A new kind of message needs only a row here. A field is `key:type`, or `key:type[]` for a list.
-- `info` picks those for the Info column, and `payload_crc` the one with the payload's CRC-32.
-- With `crc_is_optional`, a checksum of 0 stands for none.
local MESSAGES = {
    [0x0001] = {
        type = "welcome", info = { "node", "role" },
        fields = "node:string role:string peers:string[]",
    },
    [0x0010] = { type = "probe", info = { "source", "serial" }, fields = "source:u32 serial:u32" },
    [0x0011] = {
        type = "routed", info = { "source", "destination" },
        fields = "source:u32 destination:u32",
    },
    [0x0012] = {
        type = "datagram", info = { "tunnel", "flow" }, payload_crc = "checksum",
        fields = "tunnel:u16 flow:u32 reply:bool checksum:u32",
    },
    [0x0013] = { type = "http-get", info = { "content" }, fields = "content:u64" },
    [0x0100] = {
        type = "query", info = { "request", "content" },
        fields = "request:u32 content:u64 insertion_probability:f64",
    },
    [0x0101] = {
        type = "chunk", info = { "request", "content", "index" }, payload_crc = "checksum",
        fields = "request:u32 " .. LABEL,
    },
    [0x0102] = {
        type = "miss", info = { "request", "content", "wanted" },
        fields = "request:u32 content:u64 wanted:bool ask:f64",
    },
    [0x0103] = {
        type = "store", info = { "content", "index" }, payload_crc = "checksum",
        fields = LABEL,
    },
    [0x0104] = { type = "price", info = { "content", "price" }, fields = "content:u64 price:f64" },
    [0x0105] = {
        type = "piece", info = { "index", "count" }, fields = "serial:u64 index:u16 count:u16",
    },
    [0x0201] = {
        type = "route-search", info = { "user", "search", "hops" },
        fields = "user:u32 search:u32 hops:u8 hop_limit:u8 preference:u16[]",
    },
    [0x0202] = {
        type = "route-answer", info = { "user", "search", "router" },
        fields = "user:u32 search:u32 hops:u8 router:u32 preference:u16[]",
    },
    [0x0301] = { type = "holding", info = { "content" }, fields = "content:u64" },
    [0x0401] = {
        type = "gop-request", info = { "tags.client", "body.gop.stream", "body.gop.number" },
        fields = NUMBERED .. "body.serial:u64 " .. GOP
            .. "body.beta:f64 body.finest:u8 body.coarsest:u8 body.flush:bool",
    },
    [0x0402] = {
        type = "gop-fetch",
        info = { "tags.client", "body.gop.number", "body.scale", "body.is_prefetch" },
        fields = NUMBERED .. GOP
            .. "body.scale:u8 body.finest:u8 body.coarsest:u8 body.is_prefetch:bool body.seen:u64",
    },
    [0x0403] = {
        type = "gop-fragment", payload_crc = "body.checksum", crc_is_optional = true,
        info = { "tags.client", "body.gop.number", "body.scale", "body.offset" },
        fields = NUMBERED .. GOP
            .. "body.scale:u8 body.size:u32 body.offset:u32 body.checksum:u32 body.serial:u64 "
            .. "body.wanted:u8 body.is_prefetch:bool body.rate:u64 body.server_time:u64",
    },
    [0x0404] = { type = "session-ping", info = { "tags.client" }, fields = NUMBERED },
    [0x0405] = {
        type = "session-ack", info = { "tags.client", "packet", "next" },
        fields = TAGS .. "packet:u64 sent:u64 next:u64 receive_rate:f64 loss_event_rate:f64",
    },
    [0x0406] = { type = "session-close", info = { "tags.client" }, fields = TAGS },
}
local FIELD_PATTERN = "([%w_.]+):(%w+)(%S*)"
local FIRST_USER_KIND = 0x8000

-- `read` is the TvbRange method that gives the value.
local TYPES = {
    u8 = { field = ProtoField.uint8, size = 1, read = "le_uint" },
    u16 = { field = ProtoField.uint16, size = 2, read = "le_uint" },
    u32 = { field = ProtoField.uint32, size = 4, read = "le_uint" },
    u64 = { field = ProtoField.uint64, size = 8, read = "le_uint64" },
    f64 = { field = ProtoField.double, size = 8, read = "le_float" },
    bool = { field = ProtoField.bool, size = 1, read = "le_uint" },
    hash = { field = ProtoField.bytes, size = 32, read = "bytes" },
    bytes = { field = ProtoField.bytes },
    string = { field = ProtoField.string },
}

-- Each NDN element: its type, its name, and either a filter field with its form or its own
-- elements, in the order that they must have.
local NAME = { 7, "Name", form = "name", required = true }
local INTEREST = {
    NAME,
    { 33, "CanBePrefix", key = "can_be_prefix", form = "flag" },
    { 18, "MustBeFresh", key = "must_be_fresh", form = "flag" },
    { 30, "ForwardingHint" },
    { 10, "Nonce", key = "nonce", form = "bytes", size = 4 },
    { 12, "InterestLifetime", key = "lifetime_ms", form = "integer" },
    { 34, "HopLimit", key = "hop_limit", form = "byte", size = 1 },
    { 36, "ApplicationParameters", key = "app_params", form = "bytes" },
    { 44, "InterestSignatureInfo", elements = {
        { 27, "SignatureType", key = "signature_type", form = "integer", required = true },
        { 28, "KeyLocator" },
        { 38, "SignatureNonce" },
        { 40, "SignatureTime" },
        { 42, "SignatureSeqNum" },
    } },
    { 46, "InterestSignatureValue", key = "signature_value", form = "bytes" },
}
local DATA = {
    NAME,
    { 20, "MetaInfo", elements = {
        { 24, "ContentType", key = "content_type", form = "integer" },
        { 25, "FreshnessPeriod", key = "freshness_ms", form = "integer" },
        { 26, "FinalBlockId", key = "final_block_id", form = "component" },
    } },
    { 21, "Content", key = "content_length", form = "length", info = "(%d bytes)" },
    { 22, "SignatureInfo", required = true, elements = {
        { 27, "SignatureType", key = "signature_type", form = "integer", required = true },
        { 28, "KeyLocator" },
        -- Certificates have it, and its type is odd, so it cannot just be skipped.
        { 253, "ValidityPeriod" },
    } },
    { 23, "SignatureValue", key = "signature_value", form = "bytes", required = true },
}
local LINK_PACKET = {
    { 81, "Sequence", key = "sequence", form = "integer", size = 8 },
    { 82, "FragIndex", key = "fragment_index", form = "integer" },
    { 83, "FragCount", key = "fragment_count", form = "integer" },
    { 98, "PitToken", key = "pit_token", form = "bytes" },
    { 800, "Nack", elements = { { 801, "NackReason", key = "nack_reason", form = "integer" } } },
    { 820, "CachePolicy", elements = {
        { 821, "CachePolicyType", key = "cache_policy", form = "integer" },
    } },
    { 832, "CongestionMark", key = "congestion_mark", form = "integer" },
    { 900, "CacheHit", key = "cache_hit", form = "integer" },
    { 904, "Distance", key = "distance", form = "integer" },
    { 908, "CacheMix", key = "cache_mix", form = "mix" },
    { 912, "Preference", key = "preference", form = "mix" },
    { 916, "Sideways", key = "sideways", form = "flag", size = 0 },
    { 920, "Check", key = "check", form = "flag", size = 0 },
    { 924, "Heartbeat", key = "heartbeat", form = "integer" },
    { 928, "Group", key = "group", form = "integer" },
    { 932, "Server", key = "server", form = "integer" },
    { 936, "Labels", key = "labels", form = "bytes" },
    { 956, "Padding", key = "padding", form = "length" },
    { 80, "Fragment", form = "fragment" },
}
local PACKETS = {
    [5] = { "Interest", type = "interest", elements = INTEREST },
    [6] = { "Data", type = "data", elements = DATA },
    [100] = { "Link packet", type = "idle", elements = LINK_PACKET },
}
local FORM_TYPES = {
    flag = "bool", bytes = "bytes", integer = "u64", component = "string", length = "u32",
    byte = "u8", mix = "u16",
}
-- Maps a filter field to the names of its integer values.
local MEANINGS = {
    nack_reason = { [50] = "congestion", [100] = "duplicate", [150] = "no route" },
    cache_hit = {
        [1] = "from the sender's cache", [2] = "from a cache upstream",
        [3] = "from a satellite's cache",
    },
}
local DIGEST_COMPONENTS = { [1] = "sha256digest", [2] = "params-sha256" }
local NUMBER_COMPONENTS = { [50] = "seg", [52] = "off", [54] = "v", [56] = "t", [58] = "seq" }

-- Registration

local cachemu = Proto("cachemu", "cachemu frame")
local fields, field_types = {}, {}

-- A filter field has one type. If messages give a key different widths, its field has the widest.
local WIDEST_TYPES = { serial = "u64" }

local function declare(key, type_name)
    type_name = WIDEST_TYPES[key] or type_name
    assert((field_types[key] or type_name) == type_name, "cachemu." .. key .. " has two types")
    field_types[key] = type_name
    local title = key:gsub("^%a+%.", ""):gsub("[_.]", " "):gsub("^%l", string.upper)
    fields[key] = fields[key] or TYPES[type_name].field("cachemu." .. key, title)
end

local function declare_elements(elements)
    for _, element in ipairs(elements) do
        if element.key then declare(element.key, FORM_TYPES[element.form]) end
        declare_elements(element.elements or {})
    end
end

for key, type_name in pairs({
    type = "string", from = "string", to = "string", event = "string", version = "u8",
    fields_length = "u16", payload_length = "u32", fields = "bytes", payload = "bytes",
    name = "string", name_pretty = "string",
}) do
    declare(key, type_name)
end
fields.kind = ProtoField.uint16("cachemu.kind", "Kind", base.HEX)
fields.crc = ProtoField.uint32("cachemu.crc", "CRC-32", base.HEX)
for _, message in pairs(MESSAGES) do
    for key, type_name in message.fields:gmatch(FIELD_PATTERN) do declare(key, type_name) end
end
for _, packet in pairs(PACKETS) do declare_elements(packet.elements) end
cachemu.fields = fields

local notes = {
    damaged = ProtoExpert.new(
        "cachemu.damaged", "Damaged frame", expert.group.MALFORMED, expert.severity.ERROR),
    unknown = ProtoExpert.new(
        "cachemu.unknown_kind", "Unknown kind", expert.group.UNDECODED, expert.severity.WARN),
}
cachemu.experts = notes

local comment_field = Field.new("frame.comment")
local direction_field = Field.new("frame.packet_flags_direction")
local EVENTS = { [1] = "received", [2] = "sent" } -- pcapng's inbound and outbound

-- Reading. A `frame` holds the buffer and what has been learnt of it. Reading stops by raising a
-- table, which tells it apart from a bug in this file.

local TRUNCATED = {}

local function fail(cause, ...)
    error({ cause = cause:format(...) })
end

-- Returns the bytes of `what`, which must end by `limit`.
local function take(frame, offset, length, limit, what)
    if length > limit - offset then fail("%s is cut short", what) end
    if offset + length > frame.tvb:len() then error(TRUNCATED) end
    return frame.tvb(offset, length)
end

-- Returns as many of the bytes as the capture kept.
local function kept(frame, offset, length)
    return frame.tvb(offset, math.min(length, frame.tvb:len() - offset))
end

local function raw(range)
    return range:len() > 0 and range:bytes():raw() or ""
end

local CRC_TABLE = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do
        crc = bit.bxor(bit.rshift(crc, 1), crc % 2 == 1 and 0xedb88320 or 0)
    end
    CRC_TABLE[byte] = crc
end

local function crc32(range)
    local bytes, crc = raw(range), bit.bnot(0)
    for i = 1, #bytes do
        crc = bit.bxor(CRC_TABLE[bit.band(bit.bxor(crc, bytes:byte(i)), 0xff)], bit.rshift(crc, 8))
    end
    return bit.bnot(crc) % 0x100000000 -- `bit` gives signed results
end

-- The envelope

local function read_count(frame, offset, limit, key)
    local count = take(frame, offset, 8, limit, key):le_uint64():tonumber()
    if count > limit - offset - 8 then fail("%s is cut short", key) end
    return math.floor(count), offset + 8
end

-- Adds one value to the tree, and returns it and the offset after it.
local function read_value(frame, tree, key, type_name, offset, limit)
    if type_name == "string" then
        local length, start = read_count(frame, offset, limit, key)
        local range = take(frame, start, length, limit, key)
        tree:add_packet_field(fields[key], range, ENC_UTF_8)
        return range:string(ENC_UTF_8), start + length
    end
    local layout = TYPES[type_name]
    local range = take(frame, offset, layout.size, limit, key)
    local value = range[layout.read](range)
    tree:add_le(fields[key], range)
    if type_name == "bool" then
        if value > 1 then fail("%s is %d, not 0 or 1", key, value) end
        value = value == 1
    end
    return value, offset + layout.size
end

local function read_fields(frame, tree, message, offset, limit)
    local values = {}
    for key, type_name, brackets in message.fields:gmatch(FIELD_PATTERN) do
        local count = 1
        if brackets == "[]" then count, offset = read_count(frame, offset, limit, key) end
        for _ = 1, count do
            values[key], offset = read_value(frame, tree, key, type_name, offset, limit)
        end
    end
    for _, key in ipairs(message.info) do
        table.insert(frame.info, key:match("[^.]+$") .. "=" .. tostring(values[key]))
    end
    return values
end

local function read_envelope(frame, tree, limit)
    frame.protocol = "cachemu"
    take(frame, 0, 10, limit, "the header")
    local tvb = frame.tvb
    local version = read_value(frame, tree, "version", "u8", 1, limit)
    if version ~= 1 then fail("version %d is unknown", version) end
    local kind = read_value(frame, tree, "kind", "u16", 2, limit)
    local fields_length = read_value(frame, tree, "fields_length", "u16", 4, limit)
    local payload_length = read_value(frame, tree, "payload_length", "u32", 6, limit)
    local fields_end, length = 10 + fields_length, 14 + fields_length + payload_length
    if length ~= limit then fail("the header's length is %d, the frame's %d", length, limit) end

    -- The CRC comes first, since nothing that it covers can be believed if it is wrong.
    local crc = fields_end + 4 <= tvb:len() and tvb(fields_end, 4)
    if crc and crc:le_uint() ~= crc32(tvb(0, fields_end)) then
        tree:add_le(fields.crc, crc)
        fail("the CRC of the header and fields is wrong")
    end

    local message, values = MESSAGES[kind], {}
    frame.type = message and message.type or "envelope"
    if message then
        values = read_fields(frame, tree, message, 10, fields_end)
    else
        table.insert(frame.info, ("kind=0x%04x"):format(kind))
        if kind < FIRST_USER_KIND then tree:add_proto_expert_info(notes.unknown) end
        if fields_length > 0 then
            tree:add(fields.fields, take(frame, 10, fields_length, limit, "the fields"))
        end
    end
    if not crc then error(TRUNCATED) end
    tree:add_le(fields.crc, crc):append_text(" [correct]")

    local start = fields_end + 4
    if start < tvb:len() then tree:add(fields.payload, kept(frame, start, payload_length)) end
    local payload = take(frame, start, payload_length, limit, "the payload")
    local checksum = message and values[message.payload_crc]
    if not checksum or (checksum == 0 and message.crc_is_optional) then return end
    if crc32(payload) ~= checksum then fail("the payload fails its checksum") end
end

-- NDN

-- Maps a number's first byte to how many bytes follow, and the minimum value for that width.
local WIDE_NUMBERS = { [253] = { 2, 253 }, [254] = { 4, 0x10000 }, [255] = { 8, 0x100000000 } }
local INTEGER_SIZES = { [1] = true, [2] = true, [4] = true, [8] = true }

local function read_number(frame, offset, limit, what)
    local first = take(frame, offset, 1, limit, what):uint()
    local wide = WIDE_NUMBERS[first]
    if not wide then return first, offset + 1 end
    local number = take(frame, offset + 1, wide[1], limit, what):uint64():tonumber()
    if number < wide[2] then fail("%s is not in its shortest form", what) end
    if number > 0xffffffff then fail("%s is too large", what) end
    return math.floor(number), offset + 1 + wide[1]
end

-- Returns an element's type, and the offsets at which its value starts and ends.
local function read_header(frame, offset, limit)
    local kind, length_offset = read_number(frame, offset, limit, "an element's type")
    local length, start = read_number(frame, length_offset, limit, "an element's length")
    if length > limit - start then fail("element %d is longer than what holds it", kind) end
    return kind, start, start + length
end

local function escape(bytes, pattern, format)
    return (bytes:gsub(pattern, function(byte) return format:format(byte:byte()) end))
end

-- Formats a name component for a URI, both in the canonical form and with the short forms of the
-- naming conventions.
local function component_uri(kind, range)
    if kind == 0 or kind > 0xffff then fail("a name component has type %d", kind) end
    local bytes = raw(range)
    local text
    if DIGEST_COMPONENTS[kind] then
        if #bytes ~= 32 then fail("a digest component has %d bytes", #bytes) end
        text = DIGEST_COMPONENTS[kind] .. "=" .. escape(bytes, ".", "%02x")
    else
        text = escape(bytes, "[^A-Za-z0-9._~-]", "%%%02X")
        if not text:find("[^.]") then text = text .. "..." end
        if kind ~= 8 then text = ("%d=%s"):format(kind, text) end
    end
    if NUMBER_COMPONENTS[kind] and INTEGER_SIZES[#bytes] then
        return text, NUMBER_COMPONENTS[kind] .. "=" .. tostring(range:uint64())
    end
    return text, text
end

local function read_components(frame, offset, limit)
    local canonical, pretty = {}, {}
    while offset < limit do
        local kind, start, stop = read_header(frame, offset, limit)
        local range = take(frame, start, stop - start, limit, "a name component")
        canonical[#canonical + 1], pretty[#pretty + 1] = component_uri(kind, range)
        offset = stop
    end
    return table.concat(canonical, "/"), table.concat(pretty, "/")
end

local read_packet

-- Each form adds the value between `start` and `stop` to the tree.
local FORMS = {}

function FORMS.name(frame, tree, _, start, stop)
    local canonical, pretty = read_components(frame, start, stop)
    if start == stop and frame.type ~= "data" then fail("an Interest's name is empty") end
    tree:add(fields.name, kept(frame, start, stop - start), "/" .. canonical)
    tree:add(fields.name_pretty, kept(frame, start, stop - start), "/" .. pretty)
    table.insert(frame.info, 1, "/" .. pretty)
end

function FORMS.component(frame, tree, element, start, stop)
    local canonical = read_components(frame, start, stop)
    tree:add(fields[element.key], kept(frame, start, stop - start), canonical)
end

function FORMS.flag(frame, tree, element, start, stop)
    tree:add(fields[element.key], kept(frame, start, stop - start), true)
end

function FORMS.bytes(frame, tree, element, start, stop)
    tree:add(fields[element.key], take(frame, start, stop - start, stop, element[2]))
end
FORMS.byte = FORMS.bytes

function FORMS.mix(frame, tree, element, start, stop)
    for offset = start, stop - 1, 2 do
        tree:add(fields[element.key], take(frame, offset, 2, stop, element[2]))
    end
end

function FORMS.length(frame, tree, element, start, stop)
    tree:add(fields[element.key], kept(frame, start, stop - start), stop - start)
    if element.info then table.insert(frame.info, element.info:format(stop - start)) end
end

function FORMS.integer(frame, tree, element, start, stop)
    if not INTEGER_SIZES[stop - start] then fail("%s has %d bytes", element[2], stop - start) end
    local range = take(frame, start, stop - start, stop, element[2])
    local item = tree:add(fields[element.key], range, range:uint64())
    local value = range:uint64():tonumber()
    frame.numbers[element.key] = value
    local meaning = (MEANINGS[element.key] or {})[value]
    if meaning then
        item:append_text(" (" .. meaning .. ")")
        table.insert(frame.info, "(" .. meaning .. ")")
    end
end

function FORMS.fragment(frame, tree, _, start, stop)
    local index, count = frame.numbers.fragment_index or 0, frame.numbers.fragment_count or 1
    if index >= count then fail("FragIndex is not below FragCount") end
    if count > 1 then
        frame.type = "fragment"
        table.insert(frame.info, ("%.0f of %.0f"):format(index + 1, count))
        tree:add(kept(frame, start, stop - start), "Fragment")
    else
        read_packet(frame, tree, start, stop, true)
    end
end

local function find_element(elements, kind, from)
    for position = from, #elements do
        if elements[position][1] == kind then return elements[position], position end
    end
end

-- Tells whether an unexpected element makes the packet invalid. NDNLPv2 has its own rule.
local function is_critical(elements, kind)
    if elements == LINK_PACKET then return kind < 800 or kind > 959 or kind % 4 ~= 0 end
    return kind < 32 or kind % 2 == 1
end

local function read_elements(frame, tree, elements, offset, limit)
    local next_position = 1
    local function skip_to(position)
        for i = next_position, position - 1 do
            if elements[i].required then fail("%s is missing", elements[i][2]) end
        end
        next_position = position + 1
    end

    while offset < limit do
        local kind, start, stop = read_header(frame, offset, limit)
        local element, position = find_element(elements, kind, next_position)
        local whole = kept(frame, offset, stop - offset)
        if element then
            skip_to(position)
            frame.seen[element[2]] = true
            if element.size and element.size ~= stop - start then
                fail("%s has %d bytes, not %d", element[2], stop - start, element.size)
            elseif element.form then
                FORMS[element.form](frame, tree, element, start, stop)
            elseif element.elements then
                read_elements(frame, tree:add(whole, element[2]), element.elements, start, stop)
            else
                tree:add(whole, element[2])
            end
        elseif is_critical(elements, kind) then
            fail("element %d is unknown, repeated or misplaced", kind)
        elseif elements[next_position] == NAME then
            fail("Name is not first")
        else
            tree:add(whole, ("Skipped element %d"):format(kind))
        end
        if stop > frame.tvb:len() then error(TRUNCATED) end
        offset = stop
    end
    skip_to(#elements + 1)
end

function read_packet(frame, tree, offset, limit, in_fragment)
    frame.protocol = "NDN"
    local kind, start, stop = read_header(frame, offset, limit)
    local packet = PACKETS[kind]
    if not packet or (in_fragment and packet.elements == LINK_PACKET) then
        fail("the Fragment holds neither an Interest nor Data")
    end
    if stop < limit then fail("%d bytes follow the packet", limit - stop) end
    if frame.seen.Nack and packet.elements ~= INTEREST then fail("a Nack holds no Interest") end
    frame.type = frame.seen.Nack and "nack" or packet.type
    local subtree = tree:add(kept(frame, offset, stop - offset), packet[1])
    read_elements(frame, subtree, packet.elements, start, stop)
    if frame.type == "idle" and frame.seen.Distance then
        table.insert(frame.info, ("(advertisement) distance=%.0f"):format(frame.numbers.distance))
    end
end

-- The frame

local function read_frame(frame, tree)
    local limit = frame.tvb:reported_len()
    local first = take(frame, 0, 1, limit, "the frame"):uint()
    if first == 0xce then
        read_envelope(frame, tree, limit)
    elseif PACKETS[first] then
        read_packet(frame, tree, 0, limit)
    else
        fail("no frame starts with 0x%02x", first)
    end
end

-- Shows who sent the frame to whom, and returns "sent" or "received" if the capture says.
local function read_record(pinfo, tree)
    local comment, direction = comment_field(), direction_field()
    local from, to = (comment and comment.value or ""):match("^(%S+) > (%S+)$")
    if from then
        pinfo.cols.src, pinfo.cols.dst = from, to
        tree:add(fields.from, from):set_generated()
        tree:add(fields.to, to):set_generated()
    end
    local event = direction and EVENTS[direction.value]
    if event then tree:add(fields.event, event):set_generated() end
    return event
end

function cachemu.dissector(tvb, pinfo, root)
    local tree = root:add(cachemu, tvb())
    local event = read_record(pinfo, tree)
    local frame = { tvb = tvb, protocol = "cachemu", info = {}, seen = {}, numbers = {} }
    local whole, stop = pcall(read_frame, frame, tree)
    if stop == TRUNCATED then
        table.insert(frame.info, "[truncated by the capture]")
    elseif type(stop) == "table" then
        tree:add_proto_expert_info(notes.damaged, "Damaged frame: " .. stop.cause)
        table.insert(frame.info, "[damaged: " .. stop.cause .. "]")
    elseif not whole then
        error(stop, 0)
    end
    if frame.type then
        tree:add(fields.type, frame.type):set_generated()
        tree:append_text(", " .. frame.type)
        table.insert(frame.info, 1, frame.type)
    end
    if event then table.insert(frame.info, 1, ("%-8s"):format(event)) end
    pinfo.cols.protocol = frame.protocol
    pinfo.cols.info = table.concat(frame.info, " ")
    return tvb:len()
end

DissectorTable.get("wtap_encap"):add(wtap_encaps.USER0, cachemu)
