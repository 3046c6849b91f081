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

  logic [OwnerBits-1:0] owners_q[Entries];
  logic [KeyBits-1:0] lows_q[Entries], highs_q[Entries];
  logic [Entries-1:0] live_q, matches_q;
  order_t order_q;  // The slot of each rank.
  rank_t rank, slot, slot_q;
  logic pick_q, newcomer_q;

  function automatic logic [Entries-1:0] compare();
    for (int i = 0; i < Entries; i++) begin
      compare[i] = live_q[i] && owners_q[i] == owner_i
          && (Ranged ? high_i >= lows_q[i] && low_i <= highs_q[i] : low_i == lows_q[i]);
    end
  endfunction

  function automatic order_t moved_to(int front);
    moved_to = order_q;
    for (int i = 1; i < Entries; i++) begin
      if (i > front && rank_t'(i) <= rank_o) moved_to[i] = order_q[i-1];
    end
    moved_to[front] = slot_q;
  endfunction

  // Guarded by `pick_q` only to spare a simulator the loop in the other cycles.
  always_comb begin
    rank = rank_t'(Entries - 1);
    if (pick_q) begin
      for (int i = Entries - 1; i >= 0; i--) if (matches_q[order_q[i]]) rank = rank_t'(i);
      // The latest entry comes first, even on probation.
      if (newcomer_q && matches_q[order_q[Entries/2]]) rank = rank_t'(Entries / 2);
    end
    slot = order_q[rank];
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
      .raddr_i(slot),
      .rdata_o(state_o)
  );

  always_ff @(posedge clk_i) begin
    if (search_i) matches_q <= compare();
    if (pick_q) {found_o, rank_o, slot_q} <= {matches_q != '0, rank, slot};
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
