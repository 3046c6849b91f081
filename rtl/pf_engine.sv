// What `pf_core` and `pf_card` share: the registers, and the way from a command to its records.
//
//   words -> decoder -> detectors -> buffer -> records
//                                      |
//                                    moves
//
// The top level around it reads the command ring, writes the completion ring and moves the payload.

module pf_engine
  import pf_pkg::*;
#(
    parameter int Lines         = 16,  // The most lines: 2 to 2^23.
    parameter int BlockBits     = 32,  // The width of a block number: 32 to 48.
    parameter int DeviceBits    = 4,   // The width of a device number: 1 to 16.
    parameter int ContextBits   = 4,   // The width of a context number: 1 to 16.
    parameter int TicketBits    = 8,   // The width of a ticket: 2 to 32.
    parameter int Streams       = 4,   // Entries of the sequential detector: 0, or 2 to 128.
    parameter int Strides       = 4,   // Entries of the stride detector: 0, or 2 to 128.
    parameter int StrideHistory = 4,   // Reads searched for a new stride: 2 to 128.
    parameter int Loops         = 4,   // Entries of the loop detector: 0, or 2 to 128.
    parameter int SramBits      = 20,  // The payload SRAM has 2^n bytes: 10 to 43.
    parameter int BloomBits     = 3,   // The Bloom filter has 2^n words: 0 to 17.
    parameter int StrideBits    = 28,  // The width of a stride: 16 to BlockBits + 8.
    parameter int Counters      = 1    // 0 leaves out every counter but that of cycles.
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic irq_o,

    // AXI4-Lite slave: the registers.
    input  logic        s_awvalid_i,
    output logic        s_awready_o,
    input  logic [ 7:0] s_awaddr_i,
    input  logic        s_wvalid_i,
    output logic        s_wready_o,
    input  logic [31:0] s_wdata_i,
    input  logic [ 3:0] s_wstrb_i,
    output logic        s_bvalid_o,
    input  logic        s_bready_i,
    output logic [ 1:0] s_bresp_o,
    input  logic        s_arvalid_i,
    output logic        s_arready_o,
    input  logic [ 7:0] s_araddr_i,
    output logic        s_rvalid_o,
    input  logic        s_rready_i,
    output logic [31:0] s_rdata_o,
    output logic [ 1:0] s_rresp_o,

    // Rings and mover are in reset unless `running_o` is set, and begin no burst under `halt_o`.
    output logic   running_o,
    output logic   halt_o,
    input  logic   bus_idle_i,
    input  logic   overrun_i,
    input  fault_e bus_fault_i,

    output ring_t command_ring_o,
    output logic [15:0] command_tail_o,
    input logic [15:0] command_head_i,
    input logic word_valid_i,
    output logic word_ready_o,
    input logic [63:0] word_i,

    output ring_t completion_ring_o,
    output logic [15:0] completion_head_o,
    input logic [15:0] completion_tail_i,
    input logic record_ready_i,
    output logic record_push_o,
    output record_t record_o,

    // One line's bytes, to or from a bus address. The fields hold from `move_o` until `moved_i`.
    output logic [4:0] line_shift_o,
    output logic move_o,
    output logic move_inward_o,
    output logic [$clog2(Lines)-1:0] move_line_o,
    output logic [63:9] move_address_o,
    input logic moved_i,
    input logic move_failed_i
);

  if (Lines < 2 || Lines > 2 ** 23) begin : gen_bad_lines
    $error("Lines must be from 2 to 2^23");
  end
  if (BlockBits < 32 || BlockBits > 48) begin : gen_bad_block_bits
    $error("BlockBits must be from 32 to 48");
  end
  if (DeviceBits < 1 || DeviceBits > 16) begin : gen_bad_device_bits
    $error("DeviceBits must be from 1 to 16");
  end
  if (ContextBits < 1 || ContextBits > 16) begin : gen_bad_context_bits
    $error("ContextBits must be from 1 to 16");
  end
  if (TicketBits < 2 || TicketBits > 32) begin : gen_bad_ticket_bits
    $error("TicketBits must be from 2 to 32");
  end
  if (Streams < 0 || Streams == 1 || Streams > 128) begin : gen_bad_streams
    $error("Streams must be 0, or from 2 to 128");
  end
  if (Strides < 0 || Strides == 1 || Strides > 128) begin : gen_bad_strides
    $error("Strides must be 0, or from 2 to 128");
  end
  if (StrideHistory < 2 || StrideHistory > 128) begin : gen_bad_stride_history
    $error("StrideHistory must be from 2 to 128");
  end
  if (Loops < 0 || Loops == 1 || Loops > (Streams == 0 ? 0 : 128)) begin : gen_bad_loops
    $error("Loops must be 0, or from 2 to 128 where there are Streams");
  end
  if (SramBits < 10 || SramBits > 43) begin : gen_bad_sram_bits
    $error("SramBits must be from 10 to 43");
  end
  if (BloomBits < 0 || BloomBits > 17) begin : gen_bad_bloom_bits
    $error("BloomBits must be from 0 to 17");
  end
  if (StrideBits < 16 || StrideBits > BlockBits + 8) begin : gen_bad_stride_bits
    $error("StrideBits must be from 16 to BlockBits + 8");
  end
  if (Counters < 0 || Counters > 1) begin : gen_bad_counters
    $error("Counters must be 0 or 1");
  end

  // ---- Registers ----

  pf_regs_pkg::pf_regs__in_t  shown;
  pf_regs_pkg::pf_regs__out_t set;

  pf_regs u_regs (
      .clk(clk_i),
      .rst_n(rst_ni),
      .s_axil_awvalid(s_awvalid_i),
      .s_axil_awready(s_awready_o),
      .s_axil_awaddr(s_awaddr_i),
      .s_axil_awprot(3'b000),
      .s_axil_wvalid(s_wvalid_i),
      .s_axil_wready(s_wready_o),
      .s_axil_wdata(s_wdata_i),
      .s_axil_wstrb(s_wstrb_i),
      .s_axil_bvalid(s_bvalid_o),
      .s_axil_bready(s_bready_i),
      .s_axil_bresp(s_bresp_o),
      .s_axil_arvalid(s_arvalid_i),
      .s_axil_arready(s_arready_o),
      .s_axil_araddr(s_araddr_i),
      .s_axil_arprot(3'b000),
      .s_axil_rvalid(s_rvalid_o),
      .s_axil_rready(s_rready_i),
      .s_axil_rdata(s_rdata_o),
      .s_axil_rresp(s_rresp_o),
      .hwif_in(shown),
      .hwif_out(set)
  );

  logic stopped, ready, run_n, detect_cleared, buffer_cleared;
  fault_e fault;
  count_t max_capacity, capacity, occupancy;
  counters_t  counters;
  detection_t detection;

  always_comb begin
    shown.LINES.lines.next = 32'(Lines);
    shown.WIDTHS.block_bits.next = 8'(BlockBits);
    shown.WIDTHS.device_bits.next = 8'(DeviceBits);
    shown.WIDTHS.context_bits.next = 8'(ContextBits);
    shown.WIDTHS.ticket_bits.next = 8'(TicketBits);
    shown.TABLES.streams.next = 8'(Streams);
    shown.TABLES.strides.next = 8'(Strides);
    shown.TABLES.stride_history.next = 8'(StrideHistory);
    shown.TABLES.loops.next = 8'(Loops);
    shown.SIZES.sram_bits.next = 8'(SramBits);
    shown.SIZES.bloom_bits.next = 8'(BloomBits);
    shown.SIZES.stride_bits.next = 8'(StrideBits);
    shown.SIZES.counters.next = 1'(Counters);

    shown.STATUS.stopped.next = stopped;
    shown.STATUS.ready.next = ready;
    shown.STATUS.fault.next = fault;
    shown.SETUP.line_shift.swwe = stopped;
    shown.SETUP.payload.swwe = stopped;
    shown.SETUP.command_order.swwe = stopped;
    shown.SETUP.completion_order.swwe = stopped;
    shown.COMMAND_LOW.address.swwe = stopped;
    shown.COMMAND_HIGH.address.swwe = stopped;
    shown.COMPLETION_LOW.address.swwe = stopped;
    shown.COMPLETION_HIGH.address.swwe = stopped;
    shown.DOORBELL.command_tail.hwclr = !running_o;
    shown.DOORBELL.completion_head.hwclr = !running_o;
    shown.PROGRESS.command_head.next = command_head_i;
    shown.PROGRESS.completion_tail.next = completion_tail_i;

    shown.CAPACITY.value.next = 32'(capacity);
    shown.OCCUPANCY.value.next = 32'(occupancy);
    shown.CYCLES_LOW.value.next = counters.cycles[31:0];
    shown.CYCLES_HIGH.value.next = counters.cycles[63:32];
    shown.COMMANDS.value.next = counters.commands;
    shown.HITS.value.next = counters.hits;
    shown.MISSES.value.next = counters.misses;
    shown.RESERVED.value.next = counters.reserved;
    shown.EVICTED.value.next = counters.evicted;
    shown.STALE.value.next = counters.stale;
    shown.CANDIDATES.value.next = counters.candidates;
  end

  assign detection = '{
          sequential: set.DETECT.sequential.value,
          stride: set.DETECT.stride.value,
          loops: set.DETECT.loops.value,
          bloom: set.DETECT.bloom.value,
          threshold: set.DETECT.threshold.value,
          gap: set.DETECT.gap.value,
          first_window: set.WINDOW.first.value,
          largest_window: set.WINDOW.largest.value
      };

  pf_control #(
      .Lines(Lines),
      .SramBits(SramBits)
  ) u_control (
      .clk_i,
      .rst_ni,
      .enable_i(set.CONTROL.enable.value),
      .interrupt_i(set.CONTROL.irq.value),
      .line_shift_i(set.SETUP.line_shift.value),
      .bus_idle_i,
      .cleared_i(detect_cleared && buffer_cleared),
      .unread_i(completion_tail_i != completion_head_o),
      .overrun_i,
      .bus_fault_i,
      .running_o,
      .stopped_o(stopped),
      .ready_o(ready),
      .fault_o(fault),
      .max_capacity_o(max_capacity),
      .irq_o
  );

  assign run_n = rst_ni && running_o;
  assign halt_o = !ready || fault != FaultNone;
  assign line_shift_o = set.SETUP.line_shift.value;
  assign command_tail_o = set.DOORBELL.command_tail.value;
  assign completion_head_o = set.DOORBELL.completion_head.value;
  assign command_ring_o = {
    set.COMMAND_HIGH.address.value, set.COMMAND_LOW.address.value, set.SETUP.command_order.value
  };
  assign completion_ring_o = {
    set.COMPLETION_HIGH.address.value,
    set.COMPLETION_LOW.address.value,
    set.SETUP.completion_order.value
  };

  // ---- The way of a command ----

  logic decoded_valid, decoded_ready, command_valid, command_ready;
  command_t decoded, command;
  read_t   read;
  report_t report;

  assign move_inward_o = command.opcode == OpFill;

  pf_decoder #(
      .BlockBits  (BlockBits),
      .DeviceBits (DeviceBits),
      .ContextBits(ContextBits),
      .TicketBits (TicketBits)
  ) u_decoder (
      .clk_i,
      .rst_ni(run_n),
      .payload_i(set.SETUP.payload.value),
      .max_capacity_i(max_capacity),
      .capacity_o(capacity),
      .word_valid_i,
      .word_ready_o,
      .word_i,
      .valid_o(decoded_valid),
      .ready_i(decoded_ready),
      .command_o(decoded),
      .read_o(read)
  );

  pf_detect #(
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .ContextBits(ContextBits),
      .Streams(Streams),
      .Strides(Strides),
      .StrideHistory(StrideHistory),
      .Loops(Loops),
      .BloomBits(BloomBits),
      .StrideBits(StrideBits)
  ) u_detect (
      .clk_i,
      .rst_ni(run_n),
      .cleared_o(detect_cleared),
      .detection_i(detection),
      .valid_i(decoded_valid),
      .ready_o(decoded_ready),
      .command_i(decoded),
      .read_i(read),
      .valid_o(command_valid),
      .ready_i(command_ready),
      .command_o(command),
      .report_o(report)
  );

  pf_buffer #(
      .Lines(Lines),
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .TicketBits(TicketBits)
  ) u_buffer (
      .clk_i,
      .rst_ni(run_n),
      .cleared_o(buffer_cleared),
      .occupancy_o(occupancy),
      .payload_i(set.SETUP.payload.value),
      .line_shift_i(set.SETUP.line_shift.value),
      .valid_i(command_valid),
      .ready_o(command_ready),
      .command_i(command),
      .report_i(report),
      .record_ready_i,
      .push_o(record_push_o),
      .record_o,
      .move_o,
      .move_line_o,
      .move_address_o,
      .moved_i,
      .move_failed_i
  );

  pf_counters u_counters (
      .clk_i,
      .rst_ni(run_n),
      .ready_i(ready),
      .push_i(record_push_o && Counters != 0),
      .kind_i(record_o.kind),
      .filled_i(record_o.detail[1]),
      .count_i(record_o.count),
      .access_i(command.opcode == OpAccess && command.status == StatusOk),
      .counters_o(counters)
  );

endmodule
