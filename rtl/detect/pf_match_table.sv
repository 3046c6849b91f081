// Entries in order of their last match: keys in registers, each one's state in RAM.
//
// The foremost match shows two cycles after `search_i`, and holds until the next. A write then
// replaces that entry, or the last one if there was no match. Entries stay in their slots: only
// the list of slot numbers moves.

module pf_match_table
  import pf_pkg::*;
#(
    parameter  int Entries   = 4,
    parameter  int OwnerBits = 8,
    parameter  int KeyBits   = 32,
    parameter  int StateBits = 8,
    // Keys are ranges that match where they touch. Otherwise only `low` counts, and must be equal.
    parameter  bit Ranged    = 1'b0,
    localparam int RankBits  = $clog2(Entries)
) (
    input logic clk_i,
    input logic rst_ni,

    input logic search_i,
    input logic [OwnerBits-1:0] owner_i,  // Also the owner of what is written.
    input logic [KeyBits-1:0] low_i,
    input logic [KeyBits-1:0] high_i,
    output logic found_o,
    output logic live_o,  // Without a match, `state_o` is of the entry to be replaced.
    output logic [RankBits-1:0] rank_o,
    output logic [StateBits-1:0] state_o,

    input logic                   write_i,
    input place_e                 place_i,
    input logic   [  KeyBits-1:0] new_low_i,
    input logic   [  KeyBits-1:0] new_high_i,
    input logic   [StateBits-1:0] new_state_i
);

  typedef logic [RankBits-1:0] rank_t;
  typedef rank_t [Entries-1:0] order_t;

  // Without a match, the last entry.
  typedef struct packed {
    logic  found;
    rank_t rank;
    rank_t slot;
  } pick_t;

  logic [OwnerBits-1:0] owners_q[Entries];
  logic [KeyBits-1:0] lows_q[Entries], highs_q[Entries];
  logic [Entries-1:0] live_q;  // By slot.
  logic [Entries-1:0] matches_q;  // By rank.
  order_t order_q;  // The slot of each rank.
  pick_t pick;
  rank_t slot_q;
  logic pick_q, newcomer_q;

  function automatic logic [Entries-1:0] compare();
    logic [Entries-1:0] by_slot;
    for (int i = 0; i < Entries; i++) begin
      by_slot[i] = live_q[i] && owners_q[i] == owner_i
          && (Ranged ? high_i >= lows_q[i] && low_i <= highs_q[i] : low_i == lows_q[i]);
    end
    for (int i = 0; i < Entries; i++) compare[i] = by_slot[order_q[i]];
  endfunction

  function automatic order_t moved_to(int front);
    moved_to = order_q;
    for (int i = 1; i < Entries; i++) begin
      if (i > front && rank_t'(i) <= rank_o) moved_to[i] = order_q[i-1];
    end
    moved_to[front] = slot_q;
  endfunction

  // A tree picks the foremost match, and carries its slot along with its rank. To look the slot up
  // by rank afterwards would be the design's slowest path.
  function automatic pick_t foremost();
    pick_t picks[Entries];
    for (int i = 0; i < Entries; i++) picks[i] = {matches_q[i], rank_t'(i), order_q[i]};
    // The latest entry comes first, even on probation.
    if (newcomer_q && picks[Entries/2].found) picks[0] = picks[Entries/2];
    for (int step = 1; step < Entries; step *= 2) begin
      for (int i = 0; i + step < Entries; i += 2 * step) begin
        if (!picks[i].found) picks[i] = picks[i+step];
      end
    end
    return picks[0];
  endfunction

  // Guarded by `pick_q` only to spare a simulator the tree in the other cycles.
  always_comb begin
    pick = '0;
    if (pick_q) pick = foremost();
  end

  assign live_o = live_q[slot_q];

  pf_ram #(
      .Width(StateBits),
      .Depth(Entries)
  ) u_states (
      .clk_i,
      .write_i,
      .waddr_i(slot_q),
      .wdata_i(new_state_i),
      .read_i (pick_q),
      .raddr_i(pick.slot),
      .rdata_o(state_o)
  );

  always_ff @(posedge clk_i) begin
    if (search_i) matches_q <= compare();
    if (pick_q) {found_o, rank_o, slot_q} <= pick;
    pick_q <= search_i;

    if (write_i) begin
      owners_q[slot_q] <= owner_i;
      lows_q[slot_q]   <= new_low_i;
      highs_q[slot_q]  <= new_high_i;
    end

    if (!rst_ni) begin
      {live_q, newcomer_q} <= '0;
      for (int i = 0; i < Entries; i++) order_q[i] <= rank_t'(i);
    end else if (write_i) begin
      live_q[slot_q] <= 1'b1;
      newcomer_q <= place_i == PlaceProbation;
      if (place_i == PlaceFront) order_q <= moved_to(0);
      // From the middle rank, a new entry displaces only others that have yet to prove themselves.
      if (place_i == PlaceProbation) order_q <= moved_to(Entries / 2);
    end
  end

endmodule
