// Takes one pass over an extent, block by block, and works directory, LRU list and free list.
//
// Blocks overlap: while one is dealt with, the next is looked up and the bucket of a third is read.
// So an absent block costs one cycle and a present one two, or three if it moves in the LRU list.
// A reservation changes the buckets and cannot read ahead: a new block takes three cycles, and four
// in a full buffer. It reports its evictions before the run that caused them, and no run is longer
// than the capacity, so the records replay in order.

`include "pf_assert.svh"

module pf_walker
  import pf_pkg::*;
#(
    parameter int Lines      = 16,
    parameter int BlockBits  = 32,
    parameter int DeviceBits = 4,
    parameter int TicketBits = 8
) (
    input  logic   clk_i,
    input  logic   rst_ni,
    output logic   cleared_o,
    output count_t occupancy_o,

    input logic       payload_i,
    input logic [4:0] line_shift_i,

    // The command's fields must hold until the pass has ended.
    output logic                    idle_o,
    input  logic                    start_i,
    input  pass_t                   pass_i,
    input  logic   [DeviceBits-1:0] device_i,
    input  logic   [TicketBits-1:0] ticket_i,
    input  logic   [          63:9] address_i,
    input  count_t                  capacity_i,

    // Pulses: a block was absent; a block was given a line; the pass ends on a bus error.
    output logic absent_o,
    output logic reserved_o,
    output logic failed_o,

    input  logic    record_ready_i,
    output logic    push_o,
    output record_t record_o,

    output logic                     move_o,
    output logic [$clog2(Lines)-1:0] move_line_o,
    output logic [             63:9] move_address_o,
    input  logic                     moved_i,
    input  logic                     move_failed_i
);

  localparam int LineBits = $clog2(Lines);

  typedef enum logic [2:0] {
    Idle,
    Open,   // Have the directory read the next block's bucket.
    Find,   // Have it look for the block there.
    Judge,  // Deal with its answer.
    Move,   // Wait for the block's bytes to be moved, then judge again.
    Close   // Send the open runs.
  } step_e;

  step_e step_q, step_d;
  opcode_e opcode_q;
  logic demand_q, moved_q, last_q;
  logic reads_ahead_q;
  logic [BlockBits-1:0] block_q, opened_q, next_q;  // To be judged, to be found, and to be opened.
  count_t left_q;  // Blocks that have not been looked up.

  logic directory_idle, directory_opens, lru_idle, lru_settled;
  logic open, find, insert, remove, mark, found, stamped;
  logic [DeviceBits-1:0] victim_device;
  logic [ BlockBits-1:0] victim_block;
  logic [LineBits-1:0] found_line, free_line, coldest, line;
  logic [LineBits:0] occupancy;
  line_state_t found_state, victim_state, new_state;
  logic touch, demote, report, evict, close_run, close_evicted, run_open, evicted_open;
  count_t run_count;
  kind_e  kind;

  logic go, awaited, takes_bytes;
  assign go = directory_idle && lru_idle && record_ready_i;
  assign awaited = found && stamped && !found_state.filled;
  assign takes_bytes = opcode_q == OpFill ? awaited
      : opcode_q == OpRead && found && found_state.filled;

  // Two cycles behind an insert or an eviction, and the next Judge is at least three behind.
  logic full_q, over_q, run_ends_q;
  always_ff @(posedge clk_i) begin
    full_q     <= occupancy_o >= capacity_i;
    over_q     <= occupancy_o > capacity_i;
    run_ends_q <= run_count + 1'b1 == capacity_i;
  end

  // The line that Judge acts on.
  always_comb begin
    if (opcode_q == OpReserve && !full_q) line = free_line;
    else line = opcode_q inside {OpReserve, OpResize} ? coldest : found_line;
  end

  always_comb begin
    unique case (opcode_q)
      OpReserve:    kind = KindReserved;
      OpFill:       kind = takes_bytes ? KindLanded : KindStale;
      OpRead:       kind = takes_bytes ? KindMoved : KindGone;
      OpRelease:    kind = KindFreed;
      OpInvalidate: kind = KindDropped;
      OpDemote:     kind = KindDemoted;
      default:      kind = KindFound;
    endcase
    unique case (opcode_q)
      OpReserve: new_state = '{filled: 1'b0, used: demand_q};
      OpFill:    new_state = '{filled: 1'b1, used: found_state.used};
      default:   new_state = '{filled: found_state.filled, used: 1'b1};
    endcase
  end

  always_comb begin
    step_d = step_q;
    {open, find, insert, remove, mark, touch, demote} = '0;
    {report, evict, close_run, close_evicted, move_o, absent_o} = '0;

    unique case (step_q)
      Idle: if (start_i) step_d = Open;

      // An open also reads the coldest line, which must be known by then. A resize opens and finds
      // for this alone.
      Open: begin
        open = directory_opens && (lru_settled || reads_ahead_q);
        if (open) step_d = Find;
      end

      Find: begin
        {open, find} = {reads_ahead_q, 1'b1};
        step_d = Judge;
      end

      Judge:
      if (go && payload_i && takes_bytes && !moved_q) begin
        move_o = 1'b1;
        step_d = Move;
      end else if (go && opcode_q == OpReserve && !found) begin
        {insert, report} = '1;
        evict = full_q;
        step_d = last_q || run_ends_q ? Close : Open;
      end else if (go && opcode_q == OpResize) begin
        evict  = over_q;
        step_d = over_q ? Open : Close;
      end else if (go) begin
        absent_o = !found;
        touch = opcode_q == OpAccess && found;
        demote = opcode_q == OpDemote && found;
        mark = touch || (opcode_q == OpFill && awaited);
        remove = opcode_q == OpRelease ? awaited : opcode_q == OpInvalidate && found;
        report = remove || demote || opcode_q inside {OpAccess, OpProbe, OpFill, OpRead};
        if (last_q && reads_ahead_q && !report && !run_open) step_d = Idle;
        else if (last_q || (opcode_q == OpReserve && run_open)) step_d = Close;
        else if (remove) step_d = Open;
        else begin
          {open, find} = {1'b1, reads_ahead_q};
          if (!reads_ahead_q) step_d = Find;
        end
      end

      Move: if (moved_i) step_d = move_failed_i ? Close : Judge;

      default:
      if (record_ready_i) begin
        close_evicted = evicted_open;
        close_run = !evicted_open;
        if (!(evicted_open && run_open)) step_d = last_q ? Idle : Open;
      end
    endcase
  end

  assign idle_o      = step_q == Idle;
  assign reserved_o  = insert;
  assign failed_o    = step_q == Move && moved_i && move_failed_i;
  assign occupancy_o = count_t'(occupancy);
  assign move_line_o = found_line;

  logic fresh_q;  // No block of this pass has been looked up.

  always_ff @(posedge clk_i) begin
    step_q <= rst_ni ? step_d : Idle;
    if (idle_o) begin
      opcode_q       <= pass_i.opcode;
      reads_ahead_q  <= !(pass_i.opcode inside {OpReserve, OpResize});
      demand_q       <= pass_i.demand;
      next_q         <= pass_i.first[BlockBits-1:0];
      left_q         <= pass_i.count;
      move_address_o <= address_i;
      fresh_q        <= 1'b1;
    end
    if (open) {opened_q, next_q} <= {next_q, next_q + 1'b1};
    // What was read ahead may have changed.
    if (remove) next_q <= opened_q;
    if (find) begin
      block_q <= opened_q;
      left_q  <= left_q - 1'b1;
      last_q  <= opcode_q == OpResize || left_q == count_t'(1);
      moved_q <= 1'b0;
      fresh_q <= 1'b0;
      if (!fresh_q) move_address_o <= move_address_o + (55'd1 << (line_shift_i - 5'd9));
    end
    if (move_o) moved_q <= 1'b1;
    if (failed_o) last_q <= 1'b1;
  end

  pf_directory #(
      .Lines(Lines),
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .TicketBits(TicketBits)
  ) u_directory (
      .clk_i,
      .rst_ni,
      .cleared_o,
      .idle_o(directory_idle),
      .opens_o(directory_opens),
      .open_i(open),
      .find_i(find),
      .insert_i(insert),
      .evict_i(evict),
      .remove_i(remove),
      .mark_i(mark),
      .device_i,
      .next_i(next_q),
      .block_i(block_q),
      .line_i(line),
      .victim_i(coldest),
      .state_i(new_state),
      .ticket_i,
      .found_o(found),
      .stamped_o(stamped),
      .line_o(found_line),
      .state_o(found_state),
      .victim_device_o(victim_device),
      .victim_block_o(victim_block),
      .victim_state_o(victim_state)
  );

  pf_lru #(
      .Lines(Lines)
  ) u_lru (
      .clk_i,
      .rst_ni,
      .idle_o(lru_idle),
      .unlink_i(touch || demote || remove || evict),
      .link_hot_i(touch || insert),
      .link_cold_i(demote),
      .line_i(line),
      .settled_o(lru_settled),
      .coldest_o(coldest)
  );

  pf_free_list #(
      .Lines(Lines)
  ) u_free_list (
      .clk_i,
      .rst_ni,
      .occupancy_o(occupancy),
      .line_o(free_line),
      .take_i(insert && !evict),
      .give_i(remove || (evict && !insert)),
      .line_i(line)
  );

  logic push_run, push_evicted;
  record_t run, evicted;
  count_t unused_evicted_count;

  pf_run_merger #(
      .BlockBits (BlockBits),
      .DeviceBits(DeviceBits)
  ) u_run (
      .clk_i,
      .rst_ni,
      .add_i(report),
      .close_i(close_run),
      .kind_i(kind),
      .detail_i(opcode_q == OpReserve ? {1'b1, new_state} : found ? {1'b1, found_state} : 3'b000),
      .device_i,
      .block_i(block_q),
      .open_o(run_open),
      .count_o(run_count),
      .push_o(push_run),
      .record_o(run)
  );

  pf_run_merger #(
      .BlockBits (BlockBits),
      .DeviceBits(DeviceBits)
  ) u_evicted (
      .clk_i,
      .rst_ni,
      .add_i(evict),
      .close_i(close_evicted),
      .kind_i(KindEvicted),
      .detail_i({1'b1, victim_state}),
      .device_i(victim_device),
      .block_i(victim_block),
      .open_o(evicted_open),
      .count_o(unused_evicted_count),
      .push_o(push_evicted),
      .record_o(evicted)
  );

  assign push_o   = push_run || push_evicted;
  assign record_o = evicted_open ? evicted : run;

  logic unused_first;
  assign unused_first = ^pass_i.first;

  `PF_ASSERT(EvictionsGoFirst, !(push_run && evicted_open))
  `PF_ASSERT(StaysWithinCapacity, !insert || evict || occupancy_o < capacity_i)

endmodule
