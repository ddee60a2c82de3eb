-- Dissects RCP's header in both of its carriers. docs/design/protocol.md specifies them.
-- Copy this file into ~/.local/lib/wireshark/plugins, or give `-X lua_script:rcp.lua`.

local UDP_PORT, UDP_MAGIC = 21059, 0xd2524350
local TCP_PREFIX = 0xfe105243
local CARRIER_LEN, MESSAGE_LEN = 16, 56
local UNSTAMPED, RELEASE = 0xffff, 0x02
local SIGNALS = { [0] = "rate", "delay-dual", "primal", "kelly", "mkc", "warp" }

-- Wireshark keeps the name "rcp" for another protocol.
local rcp = Proto("ratecp", "Rate Control Protocol")

local fields = {
    version = ProtoField.uint8("ratecp.version", "Version", base.DEC, nil, 0xf0),
    signal = ProtoField.uint8("ratecp.signal", "Signal", base.DEC, SIGNALS, 0x0f),
    flags = ProtoField.uint8("ratecp.flags", "Flags", base.HEX),
    weight = ProtoField.double("ratecp.weight", "Weight"),
    hop = ProtoField.uint8("ratecp.hop", "Hop"),
    rate = ProtoField.double("ratecp.rate", "Rate (bit/s)"),
    check = ProtoField.uint16("ratecp.check", "Check", base.HEX),
    rtt = ProtoField.uint32("ratecp.rtt", "Round trip (microseconds)"),
    released = ProtoField.double("ratecp.released", "Released rate (bit/s)"),
    echo = ProtoField.double("ratecp.echo", "Echo (bit/s)"),
    kind = ProtoField.uint8("ratecp.kind", "Kind", base.DEC, { "data", "poll", "feedback" }),
    flow = ProtoField.uint32("ratecp.flow", "Flow", base.HEX),
    sequence = ProtoField.uint64("ratecp.sequence", "Sequence"),
}
local FLAGS = { "request", "release", "answer", "covered", "join", "contested", "protected" }
for place, name in ipairs(FLAGS) do
    fields[name] = ProtoField.bool("ratecp.flags." .. name, name, 8, nil, math.floor(2 ^ (place - 1)))
end
rcp.fields = fields

local bad_check = ProtoExpert.new(
    "ratecp.bad_check", "The header's sum is wrong", expert.group.CHECKSUM, expert.severity.WARN)
rcp.experts = { bad_check }

--- Adds a rate code to the tree, unless it is no rate.
---@param tree TreeItem
---@param field ProtoField
---@param bytes TvbRange
---@return string # the rate in words
local function add_rate(tree, field, bytes)
    if bytes:uint() == UNSTAMPED then
        return "none"
    end
    local bps = 2 ^ (10 + bytes:uint() / 2048)
    tree:add(field, bytes, bps)
    return string.format("%.4g Mbit/s", bps / 1e6)
end

--- Adds a carrier's 16 bytes to the tree.
---@param carrier TvbRange
---@param root TreeItem
---@return TreeItem, string # its subtree, and a summary
local function add_header(carrier, root)
    local tree, header = root:add(rcp, carrier), carrier:range(4)
    tree:add(fields.version, header:range(0, 1))
    if header:bitfield(0, 4) ~= 1 then
        return tree, "another version"
    end
    tree:add(fields.signal, header:range(0, 1))
    local flags = tree:add(fields.flags, header:range(1, 1))
    for _, name in ipairs(FLAGS) do
        flags:add(fields[name], header:range(1, 1))
    end
    local weight = (16 + header:bitfield(20, 4)) * 2 ^ (header:bitfield(16, 4) - 11)
    tree:add(fields.weight, header:range(2, 1), weight)
    tree:add(fields.hop, header:range(3, 1))
    local rate = add_rate(tree, fields.rate, header:range(4, 2))

    local check, sum = tree:add(fields.check, header:range(6, 2)), 0
    for at = 0, 10, 2 do
        sum = sum + header:range(at, 2):uint()
    end
    if sum % 0xffff ~= 0 then
        check:add_proto_expert_info(bad_check)
    end

    local rtt = header:range(8, 2)
    if header:range(1, 1):uint() % (2 * RELEASE) >= RELEASE then
        add_rate(tree, fields.released, rtt)
    elseif rtt:uint() ~= 0 then
        tree:add(fields.rtt, rtt, math.floor(rtt:bitfield(4, 12) * 2 ^ rtt:bitfield(0, 4)))
    end
    local summary = "rate " .. rate .. ", echo " .. add_rate(tree, fields.echo, header:range(10, 2))
    tree:append_text(", " .. summary)
    return tree, summary
end

---@param payload Tvb
---@param packet Pinfo
---@param root TreeItem
---@return integer # the bytes that were ours
function rcp.dissector(payload, packet, root)
    if payload:len() < CARRIER_LEN or payload(0, 4):uint() ~= UDP_MAGIC then
        return 0
    end
    local tree, summary = add_header(payload(0, CARRIER_LEN), root)
    if payload:len() >= MESSAGE_LEN then
        tree:add(fields.kind, payload(16, 1))
        tree:add(fields.flow, payload(20, 4))
        tree:add(fields.sequence, payload(24, 8))
    end
    packet.cols.protocol:set("RCP")
    packet.cols.info:set(summary)
    return payload:len()
end
DissectorTable.get("udp.port"):add(UDP_PORT, rcp)

-- Wireshark reads experimental TCP options itself, so ours is looked for afterwards.
local in_tcp = Proto("ratecp_tcp", "Rate Control Protocol in TCP")
local tcp_options = Field.new("tcp.options")

---@param root TreeItem
function in_tcp.dissector(_, _, root)
    for _, found in ipairs({ tcp_options() }) do
        local options, at = found.range, 0
        while at + CARRIER_LEN <= options:len() do
            local kind, len = options:range(at, 1):uint(), options:range(at + 1, 1):uint()
            if options:range(at, 4):uint() == TCP_PREFIX then
                add_header(options:range(at, CARRIER_LEN), root)
                break
            elseif kind == 0 or kind > 1 and len < 2 then
                break
            end
            at = at + (kind == 1 and 1 or len)
        end
    end
end
register_postdissector(in_tcp)
