// Takes one pass over an extent, block by block, and works directory, LRU list and free list.
//
// A block costs three cycles where no line changes hands: the next is looked up while this one is
// dealt with. A reservation reports its evictions before the run that caused them, and no run is
// longer than the capacity, so the records replay in order.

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
    Find,    // Ask the directory for the next block.
    Judge,   // Deal with its answer.
    Move,    // Wait for the block's bytes to be moved, then judge again.
    Choose,  // Ask which block the coldest line holds.
    Evict,
    Insert,
    Close    // Send the open runs.
  } step_e;

  step_e step_q, step_d;
  opcode_e opcode_q;
  logic demand_q, moved_q;
  logic [BlockBits-1:0] block_q, next_q;
  count_t left_q;  // Blocks that have not been looked up.

  logic directory_idle, lru_idle, find, find_line, insert, remove, mark, found, stamped;
  logic [DeviceBits-1:0] found_device;
  logic [ BlockBits-1:0] found_block;
  logic [LineBits-1:0] found_line, free_line, coldest;
  logic [LineBits:0] occupancy;
  line_state_t found_state, new_state;
  logic touch, demote, report, evict, close_run, close_evicted, run_open, evicted_open;
  count_t run_count;
  kind_e  kind;

  logic go, awaited, takes_bytes, last;
  assign go = directory_idle && lru_idle && record_ready_i;
  assign awaited = found && stamped && !found_state.filled;
  assign takes_bytes = opcode_q == OpFill ? awaited
      : opcode_q == OpRead && found && found_state.filled;
  assign last = left_q == '0;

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
    {find, find_line, insert, remove, mark, touch, demote} = '0;
    {report, evict, close_run, close_evicted, move_o, absent_o} = '0;

    unique case (step_q)
      Idle: if (start_i) step_d = pass_i.opcode == OpResize ? Choose : Find;

      Find: begin
        find = directory_idle;
        if (find) step_d = Judge;
      end

      Judge:
      if (go && payload_i && takes_bytes && !moved_q) begin
        move_o = 1'b1;
        step_d = Move;
      end else if (go && opcode_q == OpReserve && !found) begin
        step_d = occupancy_o >= capacity_i ? Choose : Insert;
      end else if (go) begin
        absent_o = !found;
        touch = opcode_q == OpAccess && found;
        demote = opcode_q == OpDemote && found;
        mark = touch || (opcode_q == OpFill && awaited);
        remove = opcode_q == OpRelease ? awaited : opcode_q == OpInvalidate && found;
        report = remove || demote || opcode_q inside {OpAccess, OpProbe, OpFill, OpRead};
        if (last || (opcode_q == OpReserve && run_open)) step_d = Close;
        else if (remove) step_d = Find;
        else find = 1'b1;
      end

      Move: if (moved_i) step_d = move_failed_i ? Close : Judge;

      Choose:
      if (opcode_q == OpResize && occupancy_o <= capacity_i) step_d = Close;
      else if (go) begin
        find_line = 1'b1;
        step_d = Evict;
      end

      Evict:
      if (go) begin
        {remove, evict} = '1;
        step_d = opcode_q == OpResize ? Choose : Insert;
      end

      // Waiting for the LRU list also gives the free list its two cycles after an eviction.
      Insert:
      if (go) begin
        {insert, report} = '1;
        step_d = last || run_count + 1'b1 == capacity_i ? Close : Find;
      end

      default:
      if (record_ready_i) begin
        close_evicted = evicted_open;
        close_run = !evicted_open;
        if (!(evicted_open && run_open)) step_d = last ? Idle : Find;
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
      demand_q       <= pass_i.demand;
      next_q         <= pass_i.first[BlockBits-1:0];
      left_q         <= pass_i.opcode == OpResize ? '0 : pass_i.count;
      move_address_o <= address_i;
      fresh_q        <= 1'b1;
    end
    if (find) begin
      block_q <= next_q;
      next_q  <= next_q + 1'b1;
      left_q  <= left_q - 1'b1;
      moved_q <= 1'b0;
      fresh_q <= 1'b0;
      if (!fresh_q) move_address_o <= move_address_o + (55'd1 << (line_shift_i - 5'd9));
    end
    if (move_o) moved_q <= 1'b1;
    if (failed_o) left_q <= '0;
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
      .find_i(find),
      .find_line_i(find_line),
      .insert_i(insert),
      .remove_i(remove),
      .mark_i(mark),
      .device_i,
      .block_i(step_q == Insert ? block_q : next_q),
      .line_i(step_q == Insert ? free_line : coldest),
      .state_i(new_state),
      .ticket_i,
      .found_o(found),
      .stamped_o(stamped),
      .device_o(found_device),
      .block_o(found_block),
      .line_o(found_line),
      .state_o(found_state)
  );

  pf_lru #(
      .Lines(Lines)
  ) u_lru (
      .clk_i,
      .rst_ni,
      .idle_o(lru_idle),
      .unlink_i(touch || demote || remove),
      .link_hot_i(touch || insert),
      .link_cold_i(demote),
      .line_i(step_q == Insert ? free_line : found_line),
      .coldest_o(coldest)
  );

  pf_free_list #(
      .Lines(Lines)
  ) u_free_list (
      .clk_i,
      .rst_ni,
      .occupancy_o(occupancy),
      .line_o(free_line),
      .take_i(insert),
      .give_i(remove),
      .line_i(found_line)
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
      .detail_i({1'b1, found_state}),
      .device_i(found_device),
      .block_i(found_block),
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
  `PF_ASSERT(ColdestIsInTheDirectory, !evict || (found && found_line == coldest))
  `PF_ASSERT(StaysWithinCapacity, !insert || occupancy_o < capacity_i)

endmodule
